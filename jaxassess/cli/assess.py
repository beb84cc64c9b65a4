"""Commands for assessments."""

from pathlib import Path

import jaxassess as ja
from jaxassess.cli.common import Device, Out, Report, Seed, Set, overrides, run
from jaxassess.cli.destinations import destination, mark_source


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
    options = {"set": overrides(set), "device": device}
    return run(lambda progress: ja.fit(model, **options, progress=progress), out, model, "fit", report)


def compare(*folders: Path, out: Out = None, report: Report = True) -> int:
    """Set fits side by side.

    Args:
        folders: Two or more folders that fit wrote.
    """
    return run(lambda _: ja.compare(folders), out, folders, "compare", report)


def import_(format: str, source: Path, /, *, out: Out = None, kind: str | None = None) -> None:
    """Turn another program's files into a model file and tables.

    Args:
        format: lowestoft, asap or mfcl.
        source: The file or folder to read.
        kind: For lowestoft, the kind of model to write: xsa, statistical or state-space.
    """
    folder = destination(out, source, "import")
    print(ja.import_model(format, source, folder, kind=kind))
    mark_source(folder, source)
    print(f"Model: {folder / 'model.toml'}")


def simulate(
    source: Path,
    /,
    *,
    out: Out = None,
    seed: Seed = None,
    count: int = 1,
    noise: bool = True,
    parameters: Path | None = None,
    set: Set = None,
    device: Device = "cpu",
) -> int:
    """Simulate a data set, as a model file and tables.

    Args:
        source: A fit's folder, or a model file whose values are taken as the truth.
        count: How many data sets, each in a subfolder.
        noise: Add observation error.
        parameters: A fit whose estimates replace the model file's parameters of the same names.
    """
    options = {
        "seed": seed or 0,
        "count": count,
        "noise": noise,
        "parameters": parameters,
        "set": overrides(set),
        "device": device,
    }
    return run(lambda _: ja.simulate(source, **options), out, source, "simulate", report=False)


def slice_(model: Path, /, *, out: Out = None, set: Set = None) -> int:
    """Cut length compositions into ages by cohort slicing.

    Args:
        model: A model file with length compositions.
    """
    return run(lambda _: ja.slice(model, set=overrides(set)), out, model, "slice", report=False)
