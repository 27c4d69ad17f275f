"""The `stream-agg` command: picks the subcommand, and turns failures into exit codes.

A subcommand is a module here with `EXAMPLE`, `add_arguments(parser)` and `run(arguments) -> int`.
Only the chosen one is imported.
"""

import argparse
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from stream_agg import __version__
from stream_agg._cli.failure import CommandError
from stream_agg._model.table import ConfigError

_COMMANDS = {
    "demo": "Run simulated sensors or a recording, the engine and the map, with no broker",
    "replay": "Read reports from files or a Kafka topic, and print the pictures",
    "check": "Check a configuration, and show how a sample file is read",
    "export": "Turn pictures into GeoJSON, CSV or Cursor on Target",
    "run": "Run the service: reports from Kafka, pictures to Kafka",
    "send": "Send files to the reports topic",
    "watch": "Print the picture topic as replay prints",
    "record": "Store the pictures in SQLite or PostgreSQL",
    "view": "Serve the live map of the picture topic",
    "simulate": "Make reports with known truth for any configuration",
    "score": "Score pictures against a simulation's truth",
    "completion": "Print a script with which bash or zsh completes this command",
}


def main(argv: Sequence[str] | None = None) -> int:
    # Nothing here multiplies large matrices, and numpy's idle threads would spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Most of a young window's arrays is spare room, which huge pages would clear and hold.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    # Reports and pictures are many small objects with no cycles, which the collector would rescan.
    gc.set_threshold(100_000, 20, 20)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks must not end the command.
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        arguments = _parser(*words[:1]).parse_args(words)
        code = arguments.run_command(arguments)
        sys.stdout.flush()
    except ConfigError as error:
        return _fail(str(error), 2)
    except CommandError as error:
        return _fail(str(error), error.exit_code)
    except BrokenPipeError:
        # The reader has had enough. Without this, Python complains as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}", 1)
    except KeyboardInterrupt:
        return 130
    return code


def _fail(message: str, code: int) -> int:
    print(f"stream-agg: {message}", file=sys.stderr)
    return code


def whole_parser() -> argparse.ArgumentParser:
    return _parser(*_COMMANDS)


def _parser(*chosen: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="stream-agg",
        description="Turns uncertain vehicle reports into vehicles, platoons, companies and more.",
        epilog="example:\n  stream-agg demo",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"stream-agg {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary}.",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            # A shortened flag would stop working when a later release adds a similar one.
            allow_abbrev=False,
        )
        if name in chosen:
            module = import_module(f"stream_agg._cli.{name}")
            command.epilog = "example:\n  " + module.EXAMPLE.strip().replace("\n", "\n  ")
            command.set_defaults(run_command=module.run)
            module.add_arguments(command)
    return parser
