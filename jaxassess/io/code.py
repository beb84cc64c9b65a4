"""Users' own Python, named as `file.py:name` or `module:name`. Nothing runs until `load` is called."""

import hashlib
import importlib
import importlib.util
import inspect
import re
import sys
import traceback
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

from jaxassess.errors import InputError, suggest
from jaxassess.io.cells import read_bytes

REFERENCE = re.compile(r"(.+):([A-Za-z_<][\w.<>]*)")
_USERS_MODULE = "_jaxassess_user_"


@dataclass(frozen=True)
class Code:
    reference: str
    target: Any = None
    """The object itself, where it was passed from Python."""

    @classmethod
    def of(cls, target: Any) -> "Code":
        named = target if hasattr(target, "__qualname__") else type(target)
        module = sys.modules.get(named.__module__)
        file = getattr(module, "__file__", None)
        installed = file is not None and "site-packages" in file
        # A script is never named by its file: importing that would run the whole script again.
        by_file = file is not None and not installed and named.__module__ != "__main__"
        by_file = by_file and not getattr(module, "__package__", None)
        home = Path(str(file)).resolve().as_posix() if by_file else named.__module__
        return cls(f"{home}:{named.__qualname__}", target)

    def digest(self) -> str:
        """A hash of the file that holds the code, or an empty string if there is none."""
        home = self.reference.rpartition(":")[0]
        try:
            if home.endswith(".py"):
                file = home
            elif home in sys.modules:
                file = inspect.getfile(sys.modules[home])
            else:
                # Only a top-level module can be found without running anything.
                spec = importlib.util.find_spec(home) if "." not in home else None
                file = spec.origin if spec and spec.origin else ""
            return hashlib.sha256(Path(file).read_bytes()).hexdigest()
        except (OSError, TypeError, ValueError):
            return ""

    def load(self) -> Any:
        if self.target is not None:
            return self.target
        home, _, name = self.reference.rpartition(":")
        if "<" in name or (home == "__main__" and not hasattr(sys.modules[home], name.split(".")[0])):
            raise InputError(
                f"{self.reference}: this code was defined in a script, a notebook or another function, so it "
                "cannot be imported. Define it at the top level of a module, and fit again."
            )
        try:
            is_file = home.endswith(".py")
            module = _import_file(Path(home), self.digest()) if is_file else importlib.import_module(home)
        except Exception as error:
            raise InputError(f"{home}: it cannot be imported ({type(error).__name__}: {error}).") from None
        try:
            return reduce(getattr, name.split("."), module)
        except AttributeError:
            public = [each for each in vars(module) if not each.startswith("_")]
            raise InputError(f"{home}: it defines no '{name}'. {suggest(name, public)}") from None


@contextmanager
def running(path: Path) -> Iterator[Any]:
    """Run a user's file afresh, able to import its neighbours. A failure here or in the block is given its line."""
    read_bytes(path)
    sys.path.insert(0, folder := str(path.resolve().parent))
    try:
        yield _import_file(path.resolve(), uuid.uuid4().hex)
    except InputError:
        raise
    except (Exception, SystemExit) as failure:
        first_line = str(failure).partition("\n")[0]
        place = place_in_users_file(failure) or path
        raise InputError(f"{place}: it failed ({type(failure).__name__}: {first_line}).") from failure
    finally:
        sys.path.remove(folder)


def chosen(choice: Any, built_in: dict[str, Any]) -> Any:
    """The object behind a choice: a built-in one by name, or the user's."""
    return choice.load() if isinstance(choice, Code) else built_in[choice]


def explained(failure: Exception) -> str:
    """Why a user's function failed, in one line."""
    import jax

    traced = isinstance(failure, jax.errors.JAXTypeError)
    remedy = " Use jax.numpy (where, minimum, clip) in place of if, min, max and NumPy." if traced else ""
    first_line = str(failure).partition("\n")[0]
    return f"its function failed ({type(failure).__name__}: {first_line}).{remedy}"


def place_in_users_file(failure: BaseException) -> str | None:
    """The last line of a user's file that a failure passed through, if any."""
    places = [
        f"{frame.f_code.co_filename}, line {line}"
        for frame, line in traceback.walk_tb(failure.__traceback__)
        if frame.f_globals.get("__name__", "").startswith(_USERS_MODULE)
    ]
    return places[-1] if places else None


def changed_code(hashes: dict[str, str]) -> list[str]:
    """A warning for each piece of code that differs from when a result was stored."""
    return [
        f"The file of {reference} has changed since this fit was made. Fit again if the model has changed."
        for reference, digest in hashes.items()
        if digest and Code(reference).digest() not in ("", digest)
    ]


def _import_file(path: Path, digest: str) -> Any:
    name = f"{_USERS_MODULE}{hashlib.sha256(f'{path}{digest}'.encode()).hexdigest()[:16]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            # From source, since cached bytecode can miss an edit made within the same second.
            exec(compile(path.read_bytes(), path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
