"""The bundled cases."""

import shutil
from pathlib import Path

from jaxassess.errors import InputError, suggest
from jaxassess.io.folders import scratch_folder

_PACKAGE = Path(__file__).parent.parent
# A wheel carries the cases inside the package, and a checkout beside it.
_FOLDER = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "models"


def examples() -> dict[str, str]:
    """The title of each bundled case, by name."""
    texts = {path.parent.name: path.read_text("utf-8") for path in sorted(_FOLDER.glob("*/README.md"))}
    return {name: text.partition("\n")[0].lstrip("# ") for name, text in texts.items()}


def example(name: str, folder: str | Path | None = None) -> Path:
    """Copy a bundled case into a new or empty folder, by default one of its own name."""
    if name not in examples():
        raise InputError(f"There is no example '{name}'. {suggest(name, examples())}")
    target = Path(name if folder is None else folder)
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{target}: it exists and is not an empty folder. Name a new one.")
    try:
        with scratch_folder(target if target.exists() else target.absolute().parent) as scratch:
            copy, ignore = scratch / name, shutil.ignore_patterns("__pycache__")
            shutil.copytree(_FOLDER / name, copy, ignore=ignore, copy_function=shutil.copyfile)
            if target.exists():
                for part in list(copy.iterdir()):
                    part.rename(target / part.name)
            else:
                copy.rename(target)
    except OSError as failure:
        cause = f"it cannot be written ({failure.strerror})"
        raise InputError(f"{target}: {cause}. Name another folder.") from None
    return target
