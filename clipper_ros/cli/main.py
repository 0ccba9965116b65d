"""Parses the command line, runs a command and turns what went wrong into a message."""

from __future__ import annotations

import io
import sys
import traceback
from collections.abc import Sequence

from clipper_ros import __version__
from clipper_ros.cli import (
    align,
    calibrate,
    edit,
    export,
    info,
    localize,
    loops,
    merge,
    register,
    setup,
)
from clipper_ros.cli.arguments import Parser
from clipper_ros.cli.console import PROGRAM, Status, emit, note
from clipper_ros.cli.drive_input import RefusedDriveError
from clipper_ros.errors import InputError

# A command is a module with `add_arguments(parser)` and `run(arguments) -> Status`. The first
# line of its docstring is its help.
COMMANDS = {
    "register": register,
    "align": align,
    "calibrate": calibrate,
    "loops": loops,
    "localize": localize,
    "merge": merge,
    "export": export,
    "info": info,
    "edit": edit,
    "setup": setup,
}


def build_parser() -> Parser:
    """Return the parser of the whole command line."""
    parser = Parser(
        prog=PROGRAM,
        description="LiDAR registration, loop closure, localisation and calibration.",
        epilog="Exit status: 0 done or accepted, 1 refused or moved, 2 bad input, 3 undecided.",
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in COMMANDS.items():
        summary = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(name, help=summary, description=summary)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run `clipper-ros` and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # It may lack a degree sign, or a name's bytes.
            stream.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)
    try:
        return int(arguments.run(arguments))
    except InputError as error:
        note(f"error: {error}")
        return Status.BAD_INPUT
    except RefusedDriveError as refusal:
        emit(f"refused: {refusal}\n")
        return Status.REFUSED
    except MemoryError:
        note("error: the input needs more memory than is free; crop or thin it")
        return Status.BAD_INPUT
    except KeyboardInterrupt:
        note("interrupted")
        return Status.INTERRUPTED
    except Exception:
        traceback.print_exc()
        note("this is a fault in clipper_ros; please report it with the lines above")
        return Status.INTERNAL_ERROR
