"""The `probf` command. Each sub-command is a module with `add_arguments(parser)` and `run(args) -> int`."""

import argparse
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from typing import Any, NoReturn

from probf_ros.errors import ConfigWarning, InputError, one_line

COMMANDS = {
    "demo": "run the simulator, the controller, the filter and the trainer as four ROS 2 nodes",
    "check": "say how each barrier is enforced, and whether the input bounds allow it",
    "compile": "compile what a config's filter and trainer need, ahead of their first start",
    "evaluate": "count violations over many simulated runs, without ROS",
    "paper": "make the paper's table and figures",
    "info": "list a log's topics, rates and gaps",
    "train": "learn a model from logs",
    "replay": "run the filter in shadow over a log",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see '{self.prog} --help').\n")


def build_parser(wanted: Sequence[str] = tuple(COMMANDS)) -> argparse.ArgumentParser:
    """The parser. Only the `wanted` commands are imported, so that each starts as fast as it can."""
    parser = _Parser(prog="probf", description="A safety filter that learns its model's error.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose)
        if name in wanted:
            module = import_module(f"probf_ros.cli.{name}")
            module.add_arguments(command)
            command.add_argument("--json", action="store_true", help="print one JSON object on stdout")
            command.set_defaults(run=module.run)
    return parser


def _show_warning(usual: Callable[..., None], message: Warning | str, *where: Any) -> None:
    """Ours are for the user, and need no line of our source."""
    if isinstance(message, ConfigWarning):
        print(f"probf: {message}", file=sys.stderr)
    else:
        usual(message, *where)


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        args = build_parser(words[:1]).parse_args(words)
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, warnings.showwarning)
            return int(args.run(args))
    except InputError as error:
        print(f"probf: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # as into `head`
        return 1
    except OSError as error:
        print(f"probf: {error.filename or 'a file'}: {one_line(error)}.", file=sys.stderr)
        return 2 if error.filename else 1
    except KeyboardInterrupt:
        print("probf: interrupted.", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main())
