"""A user's `Problem` in a result folder: its data and parameters in full, and its code by reference."""

import copy
import inspect
import io
import json
from collections.abc import Mapping
from contextlib import chdir, suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.errors import InputError
from jaxassess.inference.parameters import Parameter
from jaxassess.inference.priors import Beta, LogNormal, Normal
from jaxassess.inference.problem import Problem
from jaxassess.io.code import Code, running

_PRIORS = {family.__name__: family for family in (Normal, LogNormal, Beta)}
_ARGUMENTS = ("objective", "parameters", "data", "report", "positive", "simulate", "early_penalty")


def problem_files(problem: Problem) -> tuple[dict[str, bytes], dict[str, str]]:
    """The files that describe a problem, and the hash of each piece of code that they name."""
    arrays: dict[str, np.ndarray] = {}
    hashes: dict[str, str] = {}

    def code(target: Any) -> str:
        named = Code.of(target)
        hashes[named.reference] = named.digest()
        return named.reference

    def encode(value: Any) -> Any:
        if value is None or isinstance(value, str | int):
            return value
        if isinstance(value, float):
            return {"float": repr(float(value))}
        if isinstance(value, Parameter):
            return {"parameter": {each.name: encode(getattr(value, each.name)) for each in fields(value)}}
        if isinstance(value, Normal | LogNormal | Beta):
            return {"prior": type(value).__name__, "items": [encode(item) for item in value]}
        if isinstance(value, dict):
            return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
        if hasattr(value, "_fields"):
            return {"record": code(type(value)), "items": [encode(item) for item in value]}
        if isinstance(value, list | tuple | range | frozenset):
            items = sorted(value) if isinstance(value, frozenset) else value
            return {"tuple" if isinstance(value, tuple) else "list": [encode(item) for item in items]}
        if hasattr(value, "__array__"):
            if np.asarray(value).dtype == object:
                return encode(np.asarray(value).tolist())
            arrays[name := f"array_{len(arrays)}"] = np.asarray(value)
            return {"array": name}
        if isinstance(value, Path):
            return {"path": value.as_posix()}
        if hasattr(value, "__qualname__"):
            return {"code": code(value)}
        return {"unsaved": type(value).__name__}

    description = {name: encode(getattr(problem, name)) for name in _ARGUMENTS}
    if problem.origin:
        description["origin"] = encode(problem.origin)
        # The whole file is run again, so its functions need no names, and one hash covers them.
        named = Code(f"{problem.origin['file']}:problem")
        hashes = {key: each for key, each in hashes.items() if not key.startswith(problem.origin["file"])}
        hashes[named.reference] = named.digest()
    stored = io.BytesIO()
    np.savez(stored, allow_pickle=False, **arrays)
    return {"problem.json": json.dumps(description, indent=1).encode(), "data.npz": stored.getvalue()}, hashes


def rebuild_problem(files: dict[str, bytes]) -> Problem:
    """This imports the user's code."""
    arrays = np.load(io.BytesIO(files["data.npz"]), allow_pickle=False)

    def decode(value: Any) -> Any:
        match value:
            case {"float": text}:
                return float(text)
            case {"parameter": settings}:
                return Parameter(**{name: decode(item) for name, item in settings.items()})
            case {"prior": family, "items": items}:
                return _PRIORS[family](*map(decode, items))
            case {"record": reference, "items": items}:
                return Code(reference).load()(*map(decode, items))
            case {"dict": pairs}:
                return {decode(key): decode(item) for key, item in pairs}
            case {"tuple": items}:
                return tuple(map(decode, items))
            case {"list": items}:
                return list(map(decode, items))
            case {"array": name}:
                return arrays[name]
            case {"path": text}:
                return Path(text)
            case {"code": reference}:
                return Code(reference).load()
            case {"unsaved": kind}:
                raise InputError(
                    f"This fit's problem held a {kind}, which a result folder cannot store. Fit it again, with "
                    "data in arrays, dicts, lists and tuples, and code in plain functions."
                )
        return value

    description = json.loads(files["problem.json"])
    if (origin := decode(description.pop("origin", None))) is None:
        return Problem(**{name: decode(item) for name, item in description.items()})
    # The file may name its data relative to where it was first run.
    with chdir(origin["folder"] if Path(origin["folder"]).is_dir() else "."):
        fresh = problem_in(Path(origin["file"]), origin["set"])
        arguments = {name: getattr(fresh, name) for name in _ARGUMENTS}
        for name in ("parameters", "data"):
            with suppress(InputError):
                arguments[name] = decode(description[name])
    problem = Problem(**arguments)
    problem.title, problem.origin = fresh.title, origin
    return problem


def problem_in(path: Path, settings: Mapping[str, Any]) -> Problem:
    """Run a model file in Python for its `problem`: a `Problem`, or a function of the settings that makes one."""
    with running(path) as module:
        if (found := getattr(module, "problem", None)) is None:
            raise InputError(
                f"{path}: it defines no 'problem'. Add problem = ja.Problem(...), or a function of that name."
            )
        if callable(found):
            try:
                inspect.signature(found).bind(**settings)
            except TypeError as failure:
                raise InputError(
                    f"{path}: problem{inspect.signature(found)} cannot be called ({failure}). Check --set."
                ) from None
            found = found(**settings)
        elif settings:
            raise InputError(
                f"{path}: set gives arguments to a function. Define problem({next(iter(settings))}=...)."
            )
    if not isinstance(found, Problem):
        raise InputError(f"{path}: 'problem' gives a {type(found).__name__}. It must give a ja.Problem.")
    problem = copy.copy(found)
    problem.title = path.stem
    problem.origin = {
        "file": path.resolve().as_posix(),
        "set": dict(settings),
        "folder": Path.cwd().as_posix(),
    }
    return problem
