"""How the model files and tables of several fits differ, and whether their likelihoods can be compared."""

import hashlib
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from jaxassess.analyses.fitting import Fit
from jaxassess.errors import listed

NOT_STATED = "not stated"
_GEAR = r"(index_defaults|(fleets|indices)\.[^.]+)"
_SAMPLES = rf"(compositions\.\w+|{_GEAR}(\.discards)?\.\w+_compositions)"
_OF_NO_EFFECT = re.compile(rf"format_version|title|note|{_GEAR}\.label")
# What is not listed here, as a key that is added later is not, stops a comparison of likelihoods.
_OF_THE_MODEL = re.compile(
    "("
    + "|".join(
        [
            r"fbar_ages|fbar_weighting|reference_points|units|catch_equation|back_calculation|max_f",
            r"biology|growth|lengths\.timing|terminal_f|f_ratio",
            r"recruitment\.(curve|steepness|shape|ssb0|regimes|bias_correction|biology)",
            r"initial\.(estimated_ages|relative_numbers|phi|numbers)",
            rf"{_GEAR}\.(selectivity|catchability|timing|units|weight|first_f|discards\.(released|mortality|weight))",
            rf"{_GEAR}\.(ages|sigma|additional_sd|autocorrelation|sd|correlation)",
            rf"{_SAMPLES}\.(sigma|theta|timing)",
            r"survival|fishing|catch\.(sd|correlation|scaling)",
        ]
    )
    + r")(\..+)?"
)
_PENALTY = re.compile(r"(.+?)\.(prior\w*|smoothing|(?<=selectivity\.)deviations|(?<=\d\.)deviations)(\..+)?")
_OBSERVED = {"index_observed": "index values", "cell_observed": "compositions"}


class File(NamedTuple):
    """A table or a user's code, which is the same as another if its contents are."""

    digest: str
    is_code: bool = False


class Settings:
    """A fit's model file, by dotted keys. A fit that has none has no keys."""

    def __init__(self, fit: Fit) -> None:
        self.values: dict[str, Any] = {}
        self.file_names: dict[str, str] = {}
        content = {}
        if "stock" in fit.summary and "edited" not in fit.summary:
            with suppress(KeyError, ValueError):
                content = tomllib.loads(fit.files["model.toml"].decode())
        code = fit.summary.get("code", {})
        for key, value in _flattened(content):
            if isinstance(value, str) and (value in fit.files or value in code):
                self.file_names[key] = value.removeprefix("data/")
                # Code that has no hash cannot be shown to be the same.
                digest = code[value] or str(id(fit)) if value in code else _digest(fit.files[value])
                value = File(digest, value in code)
            if not _OF_NO_EFFECT.fullmatch(key):
                self.values[key] = value
        for table in ("fleets", "indices"):
            self.values |= {
                f"{table}.{name.replace('.', '_')}": "included" for name in content.get(table, {})
            }

    def differing(self, other: "Settings") -> list[str]:
        return [key for key in self.values | other.values if self.values.get(key) != other.values.get(key)]

    def shown(self, key: str) -> str:
        return self.file_names.get(key) or (_written(self.values[key]) if key in self.values else NOT_STATED)


def difference_tables(settings: Mapping[str, Settings]) -> dict[str, dict[str, list[str]]]:
    """`settings` and `data_files`, with a row for each run and each key on which some runs differ."""
    known = {run: each for run, each in settings.items() if each.values}
    tables: dict[str, dict[str, list[str]]] = {}
    for key in dict.fromkeys(key for each in known.values() for key in each.values):
        values = [each.values.get(key) for each in known.values()]
        if all(value == values[0] for value in values):
            continue
        files = list(dict.fromkeys(value for value in values if isinstance(value, File)))
        name = "data_files" if any(not each.is_code for each in files) else "settings"
        table = tables.setdefault(name, {"setting": [], "run": [], "value": []})
        for (run, each), value in zip(known.items(), values, strict=True):
            version = f" (version {files.index(value) + 1})" if value in files and len(files) > 1 else ""
            for column, text in zip(table.values(), (key, run, each.shown(key) + version), strict=True):
                column.append(text)
    return tables


def lacks_likelihood(fit: Fit, settings: Settings) -> str:
    """Why a run's likelihood can be set against no other's, if so."""
    if program := fit.summary.get("program"):
        return f"it is a run of {program}, whose files do not say what data, constants and priors its objective has"
    if "stock" not in fit.summary:
        unknown = "it is a model of your own, whose data, constants and priors cannot be checked"
        return f"{unknown}. comparison.csv has its objective"
    if not fit.is_estimated:
        return "it holds another assessment's results, and no likelihood"
    if not fit.has_objective:
        return f"its method ({fit.summary['kind'].upper()}) has no likelihood"
    if not fit.converged:
        return f'it is marked "{fit.caution.lower()}", so its objective may not be a minimum'
    return "" if settings.values else "its model file or a table was edited after the fit"


def obstacles(fits: tuple[Fit, Fit], settings: tuple[Settings, Settings]) -> list[str]:
    """What keeps two likelihoods from being compared, each as a clause."""
    kinds = [fit.summary["kind"] for fit in fits]
    if kinds[0] != kinds[1]:
        return ["the kinds of model ({} and {}) treat their data in different ways".format(*kinds)]
    first, second = settings
    keys = [key for key in first.differing(second) if _changes_the_likelihood(key, settings, kinds[0])]
    keys = [key for key in keys if not any(key.startswith(f"{other}.") for other in keys)]
    clauses = []
    for key in keys:
        if all(isinstance(each.values.get(key), File) for each in settings):
            clauses.append(f"the contents of {key} differ")
        else:
            clauses.append(f"{key} differs ({_brief(first.shown(key))} against {_brief(second.shown(key))})")
    if clauses:
        return clauses
    # A setting of the model can change what is fitted, as the ages of a selectivity do.
    for name, words in _OBSERVED.items():
        one, other = (_observed(fit, name) for fit in fits)
        if one.shape != other.shape or not np.allclose(one, other, rtol=1e-9, atol=0):
            clauses.append(f"the {words} that they fit differ")
    if terms := sorted(fits[0].components.keys() ^ fits[1].components.keys()):
        clauses.append(f"only one has a term for {listed(terms)}".replace("_", " "))
    return clauses


def _changes_the_likelihood(key: str, settings: tuple[Settings, Settings], kind: str) -> bool:
    owner, _, last = key.rpartition(".")
    is_estimated = not any(f"{owner}.fixed" in each.values for each in settings)
    if last in ("start", "lower", "upper", "phase") and is_estimated and not owner.endswith(".prior"):
        return False
    # A prior or penalty is another one if what it bears on is changed.
    penalties = (
        _PENALTY.fullmatch(name) for each in settings for name, value in each.values.items() if value
    )
    if any(f"{key}.".startswith(f"{found[1]}.") for found in penalties if found):
        return True
    # A state-space model's densities are whole. Other kinds drop the log of a sigma that is fixed.
    if kind == "state-space" and f"{key}.".startswith("recruitment.sigma."):
        return False
    return not _OF_THE_MODEL.fullmatch(key)


def _observed(fit: Fit, name: str) -> np.ndarray:
    values = fit.arrays[name][1] if name in fit.arrays else np.zeros(0)
    return np.sort(values[np.isfinite(values)])


def _flattened(content: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in content.items():
        # A dot in a fleet's name must not pass for a step in the key.
        key = prefix + name.replace(".", "_")
        if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
            value = value[0] if len(value) == 1 else {str(place): each for place, each in enumerate(value, 1)}
        if isinstance(value, dict) and value:
            yield from _flattened(value, f"{key}.")
        else:
            yield key, value


def _digest(content: bytes) -> str:
    return hashlib.sha256(content.replace(b"\r\n", b"\n").rstrip()).hexdigest()


def _written(value: Any) -> str:
    """As in a model file."""
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _brief(text: str) -> str:
    return text if len(text) <= 40 else f"{text[:37]}..."
