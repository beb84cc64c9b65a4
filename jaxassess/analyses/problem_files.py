"""A user's `Problem` in a result folder: its data and parameters in full, and its code by reference."""

import io
import json
from dataclasses import fields
from typing import Any

import numpy as np

from jaxassess.errors import InputError
from jaxassess.inference.parameters import Parameter
from jaxassess.inference.priors import Beta, LogNormal, Normal
from jaxassess.inference.problem import Problem
from jaxassess.io.code import Code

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
        if hasattr(value, "__qualname__"):
            return {"code": code(value)}
        return {"unsaved": type(value).__name__}

    description = {name: encode(getattr(problem, name)) for name in _ARGUMENTS}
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
            case {"code": reference}:
                return Code(reference).load()
            case {"unsaved": kind}:
                raise InputError(
                    f"This fit's problem held a {kind}, which a result folder cannot store. Fit it again, with "
                    "data in arrays, dicts, lists and tuples, and code in plain functions."
                )
        return value

    return Problem(**{name: decode(item) for name, item in json.loads(files["problem.json"]).items()})
