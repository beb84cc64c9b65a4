"""The `jaxassess` command."""

import gc
import os
import sys
from collections.abc import Sequence

from cyclopts import App, CycloptsError

from jaxassess.cli import advice_commands, commands
from jaxassess.errors import InputError
from jaxassess.version import __version__

BAD_INPUT, INTERRUPTED = 2, 130
COMMANDS = (
    *("example", "check", "import", "export", "fit", "compare", "diagnose", "reweight", "sample", "simulate"),
    *("slice", "yield", "eqsim", "forecast", "mse", "tune", "advise", "project", "farm", "report"),
)


def run(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status."""
    app = App(
        name="jaxassess",
        help="Fish stock assessment and management procedure testing.",
        version=__version__,
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    words = list(sys.argv[1:] if arguments is None else arguments)
    for order, name in enumerate(COMMANDS):
        # Only the command in hand is set up, unless all are needed for help.
        if not words or words[0] not in COMMANDS or words[0] == name:
            home = advice_commands if hasattr(advice_commands, name) else commands
            command = getattr(home, name, None) or getattr(home, f"{name}_")
            app.command(command, name=name, sort_key=order)
    try:
        return app(words, exit_on_error=False, print_error=False) or 0
    except CycloptsError as failure:
        print(f"Error: {failure} See jaxassess --help.", file=sys.stderr)
    except InputError as failure:
        print(f"Error: {failure}", file=sys.stderr)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    except Exception as failure:
        from jaxassess.io.code import explained, place_in_users_file

        if (place := place_in_users_file(failure)) is None:
            raise
        print(f"Error: {place}: {explained(failure)}", file=sys.stderr)
    return BAD_INPUT


def main() -> None:
    # A name that the console's code page lacks must not lose the results.
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    # Importing makes many objects and little garbage, which is not worth looking for then or at exit.
    gc.set_threshold(200_000, 10, 10)
    try:
        status = run()
        gc.freeze()
        sys.exit(status)
    except BrokenPipeError:
        # The reader, such as head, has all that it wants, and the results are already written.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
