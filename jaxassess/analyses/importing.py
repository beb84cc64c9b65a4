"""Other programs' input files, turned into ours."""

from importlib import import_module
from pathlib import Path

from jaxassess.analyses.result import Result
from jaxassess.errors import InputError, suggest
from jaxassess.io.schema import respelt

# Each is a module of `formats` with `convert(source, kind) -> Record`, whose files are `model.toml` and its tables.
FORMATS = ("lowestoft", "asap", "mfcl")


def import_model(format: str, source: str | Path, out: str | Path, *, kind: str | None = None) -> Result:
    """Write `model.toml` and its tables into the folder `out`, from another program's files.

    Args:
        format: `"lowestoft"`, `"asap"` or `"mfcl"`.
        source: the file or folder to read.
        kind: the kind of model to write, where the format allows more than one.

    The result's `warnings` list whatever could not be carried over.
    """
    if format.lower() not in FORMATS:
        raise InputError(f"There is no format '{format}'. {suggest(format, FORMATS)}")
    convert = import_module(f"jaxassess.formats.{format.lower()}").convert
    result = Result.of(convert(Path(source), kind and respelt(kind, "-")))
    result.save(out, report=False)
    return result
