"""The command line.

Each command is a module of this package, named in COMMANDS. The first line of its docstring is its help, and it has
`add_arguments(parser)` and `run(arguments) -> int`, the exit code. It imports what is slow to load inside `run`,
so that `--help` answers at once. A RoofwrightError that escapes it is printed, and the exit code is REFUSED.
Any other exception is printed with its cause, and under `python -X dev` with its traceback.
"""

from __future__ import annotations

import argparse
import importlib
import io
import logging
import os
import sys
from collections.abc import Sequence

from roofwright.errors import RoofwrightError, explain

COMMANDS = (
    *("run", "demo", "ui", "status", "view", "sql", "export", "compare"),
    *("wireframe", "complete", "simulate", "train", "evaluate", "leaderboard"),
)

DONE, PARTLY_FAILED, REFUSED = 0, 1, 2
INTERRUPTED = 130


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="roofwright", description="Roof wireframes and valid LoD2 buildings from airborne LiDAR tiles."
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = importlib.import_module(f"{__name__}.{name}")
        summary = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(name, help=summary, description=summary)
        module.add_arguments(command)
        command.set_defaults(_run=module.run)
    return parser


def print_in_utf8() -> None:
    """For data, which must keep every letter. Redirected on Windows, output is in a code page such as cp1252."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)


def main(argv: Sequence[str] | None = None) -> int:
    # Work is spread over processes, where a thread pool for each would only fight for the same cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper) and (sys.stdout.errors == "strict" or sys.stdout.encoding != "utf-8"):
        sys.stdout.reconfigure(errors="backslashreplace")  # as for stderr: a letter that a code page lacks ends nothing
    warnings = logging.StreamHandler()
    warnings.setFormatter(logging.Formatter("warning: %(message)s"))
    logging.getLogger("roofwright").addHandler(warnings)
    try:
        arguments = build_parser().parse_args(argv)  # `sql --list` prints while it is parsed
        return arguments._run(arguments)
    except RoofwrightError as error:
        print(f"roofwright: {error}", file=sys.stderr)
        return REFUSED
    except KeyboardInterrupt:
        print("roofwright: interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        print(f"roofwright: {explain(error)}", file=sys.stderr)
        return PARTLY_FAILED
    finally:
        logging.getLogger("roofwright").removeHandler(warnings)
