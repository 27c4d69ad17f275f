import subprocess
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("rep", ["replay"]),
        ("view --corr", ["--corrections"]),
        ("export --format c", ["cot", "csv"]),
        ("replay --config for", ["forces.toml"]),
        ("replay for", ["forces.toml"]),
    ],
)
def test_bash_completes_commands_flags_choices_and_files(command, typed, offered):
    Path("forces.toml").touch()
    asking = f"""
        COMP_WORDS=(stream-agg {typed}) COMP_CWORD={len(typed.split())}
        $(complete -p stream-agg | sed 's/.*-F //')
        echo "${{COMPREPLY[@]}}"
    """
    script = command("completion", "bash").out + asking
    assert sorted(subprocess.check_output(["bash"], input=script, text=True).split()) == offered
