"""Run a command, and turn whatever happens into output and an exit status."""

import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress

from lmm.errors import MixedCaicError, MixedCaicWarning
from mixedcaic.cli.arguments import UsageError, parse
from mixedcaic.cli.commands import COMMANDS
from mixedcaic.cli.terminal import Printable, as_json, one_line

FAILED = 1
MISUSED = 2
INTERRUPTED = 130  # as shells report SIGINT
PIPE_CLOSED = 141  # and SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line with these arguments, by default the process's. Returns the status."""
    try:
        _run(argv)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return PIPE_CLOSED
    except UsageError as error:
        _say("error", error)
        return MISUSED
    except MixedCaicError as error:
        _say("error", error)
        return FAILED
    except OSError as error:
        _discard_output()
        _say("error", error)
        return FAILED
    except Exception as error:
        _say("error", f"unexpected {type(error).__name__}: {error}")
        return FAILED
    return 0


def _run(argv: Sequence[str] | None) -> None:
    """Notices wait for the result, so that a failure is one line and nothing else."""
    output = Printable(sys.stdout)
    try:
        with redirect_stdout(output):
            arguments = parse(argv)
    except SystemExit:  # after --help or --version
        output.flush()
        return
    with warnings.catch_warnings(record=True) as caught, redirect_stdout(Printable(sys.stderr)):
        warnings.simplefilter("always", MixedCaicWarning)
        report = COMMANDS[arguments.command](arguments)
        fields = report.fields() if arguments.json else {}
        notices = list(dict.fromkeys(str(warning.message) for warning in caught))
        result = as_json(fields | {"notices": notices}) if arguments.json else str(report)
    for notice in notices:
        _say("notice", notice)
    output.write(result + "\n")
    output.flush()


def _say(kind: str, message: object) -> None:
    with suppress(OSError):
        Printable(sys.stderr).write(f"mixedcaic: {kind}: {one_line(str(message))}\n")


def _discard_output() -> None:
    """Otherwise Python tries again as it exits to write what is left, and complains."""
    with suppress(OSError, ValueError, AttributeError):
        descriptor = sys.stdout.fileno()
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
