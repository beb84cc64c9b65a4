"""The finished trials of a study, kept so that an interrupted run can resume."""

import hashlib
import re
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

import jax
import numpy as np

from jaxassess.errors import InputError
from jaxassess.inference.compiling import source_digest
from jaxassess.management.trials import Block, Trial

_SUFFIX = ".cell.npz"


class Checkpoints:
    """A trial is filed under a hash of its inputs and code. A changed study starts again, and a moved one resumes."""

    def __init__(self, folder: Path | None, code_hashes: dict[str, str]) -> None:
        # Code that cannot be hashed, or that has no name of its own, cannot be told from its next version.
        identified = all(digest and "<" not in name for name, digest in code_hashes.items())
        self.folder, self._code = folder if identified else None, sorted(code_hashes.items())

    def path(self, trial: Trial, simulations: int, keep: int) -> Path | None:
        if self.folder is None:
            return None
        leaves, structure = jax.tree.flatten((trial.controls, trial.model, trial.schedule, trial.targets))
        settings = (trial.kernel, structure, trial.seed, trial.device, simulations, keep)
        facts = (source_digest(), self._code, *settings)
        digest = hashlib.sha256(re.sub(r" at 0x[0-9a-fA-F]+", "", repr(facts)).encode())
        for leaf in leaves:
            digest.update(repr(np.shape(leaf)).encode() + np.asarray(leaf).tobytes())
        return self.folder / f"{digest.hexdigest()[:32]}{_SUFFIX}"


def load_trial(path: Path | None) -> Block | None:
    if path is None:
        return None
    unreadable = suppress(OSError, ValueError, EOFError, TypeError, BadZipFile)
    with unreadable, np.load(path, allow_pickle=False) as stored:
        return Block(**stored)
    return None


def save_trial(path: Path | None, block: Block) -> None:
    if path is None:
        return
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(partial := path.with_name(f"part-{path.name}"), **block._asdict())
        partial.replace(path)
    except OSError as failure:
        raise InputError(
            f"{path.parent}: finished trials cannot be kept there ({failure.strerror})."
        ) from None


def remove_checkpoints(folder: Path) -> None:
    with suppress(OSError):
        for path in folder.glob(f"*{_SUFFIX}"):
            path.unlink()
        folder.rmdir()
        if folder.parent.suffix == ".unfinished":
            folder.parent.rmdir()
