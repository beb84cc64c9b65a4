"""Run an analysis for a command: its folder, progress, printed result and exit status."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from jaxassess.cli.destinations import destination, mark_source
from jaxassess.errors import InputError
from jaxassess.io.folders import unused_name

NOT_CONVERGED = 3


def overrides(settings: list[str] | None) -> dict[str, Any]:
    from jaxassess.io.documents import parse_overrides

    return parse_overrides(settings or [])


def run(command: str, analysis: Any, flags: dict[str, Any], *, source: str, has_stages: bool = True) -> int:
    """Run, save and print an analysis, and give the exit status.

    The flag that `source` names is the analysis's first argument. Those that were left out keep its defaults.
    """
    options = {name: value for name, value in flags.items() if value is not None}
    path, out, report = options.pop(source), options.pop("out", None), options.pop("report", False)
    if "set" in options:
        options["set"] = overrides(options["set"])
    folder = destination(out, path, command)
    with _progress() as progress:
        result = analysis(path, **options, progress=progress) if has_stages else analysis(path, **options)
        progress("Writing the report" if report else "Saving")
        try:
            # Much can happen to a folder during a long analysis.
            folder = destination(out, path, command, result)
        except InputError as failure:
            kept = result.save(unused_name(folder.resolve()), report=report)
            raise InputError(f"{failure} The new result is in {kept}.") from None
        mark_source(result.save(folder, report=report), path)
    print(result)
    print(f"Report: {folder / 'report.html'}" if report else f"Results: {folder}")
    return 0 if result.converged or "stopped" in result.summary else NOT_CONVERGED


@contextmanager
def _progress() -> Iterator[Callable[[str], None]]:
    if not sys.stderr.isatty():
        yield lambda stage: None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("Reading") as status:
        yield lambda stage: status.update(Text(stage))
