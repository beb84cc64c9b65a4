"""The options, progress and ending that every analysis shares."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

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


def destination(out: Path | None, source: Path, analysis: str) -> Path:
    """The folder for the results, checked before any time is spent."""
    from jaxassess.io.results import check_destination

    source = source.resolve()
    # Every import and simulation is a model.toml, and their results must not replace each other.
    name = source.parent.name if source.name == "model.toml" and source.parent != Path.cwd() else source.stem
    folder = out or Path("results", f"{name}-{analysis}")
    check_destination(folder, analysis)
    return folder


def run(analysis: Callable[[Progress], "Result"], folder: Path, report: bool) -> int:
    """Run, save and print an analysis, and give the exit status."""
    with _progress() as progress:
        result = analysis(progress)
        progress("Writing the report" if report else "Saving")
        result.save(folder, report=report)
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
