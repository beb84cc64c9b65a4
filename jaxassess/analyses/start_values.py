"""Starting values from a `.pin`, a `.par`, an earlier result or a dict."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.errors import InputError, counted, listed, suggest
from jaxassess.formats.admb_par import read_start
from jaxassess.inference.parameters import Layout
from jaxassess.inference.plan import Start
from jaxassess.io.results import Record, read_record

# Old versions of ADMB write six digits.
_ROUNDING = 1e-5


def start_from(source: Any, layout: Layout) -> Start:
    """Whatever in the source is not used as it stands is said in a warning."""
    label = str(source) if isinstance(source, str | Path) else "start"
    if isinstance(source, str | Path) and Path(source).is_dir():
        source = read_record(source)
    notes: list[str] = []
    if isinstance(source, Record):
        if source.summary["analysis"] not in ("fit", "sample"):
            raise InputError(
                f"{label}: it is the result of {source.summary['analysis']}. Name that of a fit."
            )
        if "program" in source.summary:
            raise InputError("start takes a run of ADMB by the path of its .par, which has every parameter.")
        table = source.tables.get("parameters", {"name": [], "estimate": []})
        given = dict(zip(map(str, table["name"]), table["estimate"], strict=True))
    elif isinstance(source, str | Path):
        if Path(source).suffix.lower() in (".nc", ".csv", ".json", ".toml", ".std", ".cor", ".bar", ".psv"):
            raise InputError(
                f"{label}: it cannot be a start. Name a .pin, a .par, or the folder of a result."
            )
        sizes = {name: where.stop - where.start for name, where in layout.slices.items()}
        given, notes = read_start(Path(source), sizes)
    elif isinstance(source, Mapping):
        given = dict(source)
    else:
        raise InputError("start takes a .pin or .par file, a fit or its folder, or a dict of values by name.")
    values, strangers = _placed(given, layout, label)
    names, is_set = np.array(layout.names), ~np.isnan(values)
    if not is_set.any():
        hint = f" It has '{strangers[0]}'. {suggest(strangers[0], layout.slices)}" if strangers else ""
        raise InputError(f"{label}: it names no parameter of this model.{hint}")
    is_free = np.isin(np.arange(values.size), layout.estimated)
    differs = is_set & ~np.isclose(values, layout.values, rtol=_ROUNDING, atol=0)
    x, centred = _working(values[is_free], layout, label)
    for which, text in (
        (strangers, "these match no parameter, and are not used"),
        (names[is_free & ~is_set], "these are not set, and keep the model's own start"),
        (names[~is_free & differs], "these are fixed, and keep the model's value in place of the one given"),
        (centred, "these did not sum to zero, and were shifted to do so"),
    ):
        notes += [f"In {Path(label).name or label}, {text}: {listed(which)}."] * bool(len(which))
    is_optimum = isinstance(source, Record) and source.summary["converged"] and not np.isnan(x).any()
    return Start(x, is_optimum, tuple(notes))


def _placed(given: Mapping[str, Any], layout: Layout, label: str) -> tuple[np.ndarray, list[str]]:
    """Every element's value or NaN, from whole parameters or single elements; and the names that are neither."""
    places = {name: slice(place, place + 1) for place, name in enumerate(layout.names)} | layout.slices
    values = np.full(layout.values.size, np.nan)
    for name in filter(places.__contains__, given):
        size = values[places[name]].size
        try:
            own = np.asarray(given[name], dtype=float)
        except (TypeError, ValueError):
            own = np.array(np.nan)
        shape = layout.shapes.get(name, ())
        is_turned = np.squeeze(own).ndim > 1 and np.squeeze(own).shape != np.squeeze(np.empty(shape)).shape
        if own.size != size or is_turned or not np.isfinite(own).all():
            wanted = counted(size, "finite number") + f", in the shape {shape}" * (len(shape) > 1)
            raise InputError(f"{label}: '{name}' needs {wanted}.")
        values[places[name]] = own.ravel()
    return values, [str(name) for name in given if name not in places]


def _working(natural: np.ndarray, layout: Layout, label: str) -> tuple[np.ndarray, list[str]]:
    """The working vector within its bounds and zero sums, and the parameters that had to be centred."""
    names, centred = np.array(layout.estimated_names), []
    lower, upper = layout.to_natural(layout.lower), layout.to_natural(layout.upper)
    for group in sorted(set(layout.zero_sum_group[~np.isnan(natural)].tolist()) - {-1}):
        members = layout.zero_sum_group == group
        natural = np.where(members & np.isnan(natural), layout.start, natural)
        excess = (natural - layout.start)[members].sum()
        if abs(excess) > _ROUNDING * max(np.abs(natural[members]).sum(), 1.0):
            centred.append(list(layout.slices)[group])
        elif (inside := members & (natural > lower + abs(excess)) & (natural < upper - abs(excess))).any():
            members = inside
        natural = natural - members * excess / members.sum()
    within = np.clip(natural, lower, upper)
    outside = np.abs(natural - within) > _ROUNDING * np.abs(within) + 1e-14
    for place in np.flatnonzero(outside | (layout.is_log & (within <= 0))):
        limits = (
            f"within its bounds of {lower[place]:g} to {upper[place]:g}" if outside[place] else "above zero"
        )
        raise InputError(
            f"{label}: the start of '{names[place]}', {natural[place]:g}, must be {limits}. Change it, or the model."
        )
    return np.clip(layout.to_working(within), layout.lower, layout.upper), centred
