"""Other programs' input files, turned into ours."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from jaxassess.analyses.result import Result
from jaxassess.errors import InputError, suggest
from jaxassess.io.schema import respelt

# Each is a module of `formats` with `convert(source, kind) -> Record`, whose files are `model.toml` and its tables.
FORMATS = ("lowestoft", "asap", "mfcl", "stock")


def import_model(
    format: str,
    source: str | Path,
    out: str | Path,
    *,
    kind: str | None = None,
    fbar_ages: Sequence[int] | None = None,
) -> Result:
    """Write `model.toml` and its tables into the folder `out`, from another program's files.

    Args:
        format: `"lowestoft"`, `"asap"`, `"mfcl"`, or `"stock"` for the results of any assessment.
        source: the file or folder to read.
        kind: the kind of model to write, where the format allows more than one.
        fbar_ages: for a stock, the first and last age of mean F, which its file does not state.

    The result's `warnings` list whatever could not be carried over.
    """
    if format.lower() not in FORMATS:
        raise InputError(f"There is no format '{format}'. {suggest(format, FORMATS)}")
    convert = import_module(f"jaxassess.formats.{format.lower()}").convert
    options = {} if fbar_ages is None else {"fbar_ages": fbar_ages}
    if options and format.lower() != "stock":
        raise InputError("fbar_ages applies only to the format stock. Set it in the model file instead.")
    result = Result.of(convert(Path(source), kind and respelt(kind, "-"), **options))
    result.save(out, report=False)
    return result
