"""Read ADMB's files. `jaxassess.export` writes them."""

from pathlib import Path

from jaxassess.analyses.fitting import Fit
from jaxassess.formats.admb_dat import DatFile
from jaxassess.formats.admb_par import read_par, read_run

__all__ = ["DatFile", "read_fit", "read_par"]


def read_fit(path: str | Path) -> Fit:
    """A run of ADMB, from its `.par` and any `.std` and `.cor` beside it, to look at or to `compare`.

    Args:
        path: one of those files, their path without the suffix, or a folder that holds one run.
    """
    return Fit.of(read_run(Path(path)))
