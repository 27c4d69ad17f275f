"""`stream-agg completion`: a script with which a shell completes commands, flags and files."""

import argparse

import shtab

from stream_agg._cli.main import whole_parser

EXAMPLE = """
source <(stream-agg completion bash)
stream-agg completion zsh > "${fpath[1]}/_stream-agg"
"""

_PATHS = dict.fromkeys(("FILE", "PICTURES", "PLACE"), shtab.FILE) | {"DIR": shtab.DIRECTORY}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("shell", choices=("bash", "zsh"))


def run(arguments: argparse.Namespace) -> int:
    parser = whole_parser()
    _mark_paths(parser)
    print(shtab.complete(parser, arguments.shell))
    return 0


def _mark_paths(parser: argparse.ArgumentParser) -> None:
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                _mark_paths(command)
        elif action.metavar in _PATHS:
            vars(action)["complete"] = _PATHS[str(action.metavar)]
