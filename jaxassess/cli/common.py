"""The options, progress and ending that every analysis shares."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from jaxassess.cli.destinations import Source, destination, mark_source
from jaxassess.errors import InputError
from jaxassess.io.folders import unused_name

if TYPE_CHECKING:
    from jaxassess.analyses.result import Result

NOT_CONVERGED = 3

Out = Annotated[
    Path | None, Parameter(help="The folder for the results. By default, a folder under results/.")
]
Set = Annotated[
    list[str] | None,
    Parameter(
        help="dotted.key=value, in place of the file's. May be repeated.", negative="", json_list=False
    ),
]
Device = Annotated[Literal["cpu", "gpu"], Parameter(help="Where to compute.")]
Report = Annotated[bool, Parameter(help="Write report.html.")]
Seed = Annotated[int | None, Parameter(help="The seed of the random numbers.")]
Progress = Callable[[str], None]


def overrides(settings: list[str] | None) -> dict[str, Any]:
    from jaxassess.io.documents import parse_overrides

    return parse_overrides(settings or [])


def run(
    analysis: Callable[[Progress], "Result"], out: Path | None, source: Source, command: str, report: bool
) -> int:
    """Run, save and print an analysis, and give the exit status."""
    folder = destination(out, source, command)
    with _progress() as progress:
        result = analysis(progress)
        progress("Writing the report" if report else "Saving")
        try:
            # Much can happen to a folder during a long analysis.
            folder = destination(out, source, command, result)
        except InputError as failure:
            kept = result.save(unused_name(folder.resolve()), report=report)
            raise InputError(f"{failure} The new result is in {kept}.") from None
        mark_source(result.save(folder, report=report), source)
    print(result)
    print(f"Report: {folder / 'report.html'}" if report else f"Results: {folder}")
    return 0 if result.converged else NOT_CONVERGED


@contextmanager
def _progress() -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield lambda stage: None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("Reading") as status:
        yield lambda stage: status.update(Text(stage))
