"""Commands for assessments."""

from pathlib import Path

import jaxassess as ja
from jaxassess.cli.common import Device, Out, Report, Set, destination, overrides, run


def example(name: str | None = None, folder: Path | None = None, /) -> None:
    """List the bundled cases, or copy one into a folder.

    Args:
        name: The case to copy.
        folder: A new or empty folder. By default, one named after the case.
    """
    if name is None:
        print("\n".join(f"{case:<16}{title}" for case, title in ja.examples().items()))
    else:
        print(f"Copied to {ja.example(name, folder)}. Its README.md says what to run.")


def check(file: Path, /, *, set: Set = None) -> None:
    """Check a TOML file and its tables.

    Args:
        file: A model, a study or any other file of ours.
    """
    print(ja.check(file, set=overrides(set)))


def fit(
    model: Path, /, *, out: Out = None, set: Set = None, device: Device = "cpu", report: Report = True
) -> int:
    """Fit an assessment, with intervals.

    Args:
        model: The model's TOML file.
    """
    folder = destination(out, model, "fit")
    return run(
        lambda progress: ja.fit(model, set=overrides(set), device=device, progress=progress), folder, report
    )


def compare(*folders: Path, out: Out = None, report: Report = True) -> int:
    """Set fits side by side.

    Args:
        folders: Two or more folders that fit wrote.
    """
    return run(lambda _: ja.compare(folders), destination(out, Path("runs"), "compare"), report)
