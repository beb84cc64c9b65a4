"""A study's Kobe matrix: what each operating model is set against, and the table of probabilities."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxassess.management.kobe import Targets, msy_targets
from jaxassess.management.trials import Block
from jaxassess.studies.design import Design
from jaxassess.studies.study import POOLED

_BIOMASS_POINTS = ("bmsy", "ssb_msy", "msy_btrigger")
"""The first that is stated serves."""


class Basis(NamedTuple):
    targets: Targets | None
    facts: dict[str, Any]
    """For the summary. `f` and `ssb` are "msy", a point's name or None, and `why` says why they are not "msy"."""


def basis_of(design: Design, name: str, simulations: int, cores: int) -> Basis:
    own, points, why = design.conditioned[name], design.plan.points[name], "it has no stock-recruit curve"
    if own.stated.recruitment.curve != "mean":
        targets, found = msy_targets(own.measures, design.models[name], design.spec.seed, simulations, cores)
        if found.mean() >= 0.5:
            facts = {"by_simulation": found.size > 1, "share_without_maximum": float(1 - found.mean())}
            return Basis(targets, {"f": "msy", "ssb": "msy", "why": ""} | facts)
        why = "its yield has no maximum"
    f = "fmsy" if "fmsy" in points else None
    ssb = next((each for each in _BIOMASS_POINTS if each in points), None)
    fbar, biomass = (np.array([points[each] if each else np.nan], float) for each in (f, ssb))
    return Basis(Targets(fbar, biomass, "ssb") if f or ssb else None, {"f": f, "ssb": ssb, "why": why})


def kobe_rows(
    design: Design, procedure: str, blocks: list[Block], bases: dict[str, Basis]
) -> Iterator[dict[str, Any]]:
    """Operating models are pooled only if all that have weight are set against the same sort of point."""
    count, against, shares = blocks[0].statistics.shape[-1], {}, {}
    for (name, basis), block in zip(bases.items(), blocks, strict=True):
        f, ssb = against[name] = basis.facts["f"], basis.facts["ssb"]
        if basis.targets is not None:
            shares[name] = np.where([[bool(f)], [bool(ssb)], [bool(f and ssb)]], block.kobe / count, np.nan)
    weights = {name: weight for name in bases if (weight := design.spec.operating_models[name].weight)}
    if len(bases) > 1 and len({against[name] for name in weights}) == 1 and weights.keys() <= shares.keys():
        shares[POOLED] = np.average([shares[name] for name in weights], 0, list(weights.values()))
        against[POOLED] = against[next(iter(weights))]
    for name, by_year in shares.items():
        for year, (f_met, ssb_met, both) in zip(design.plan.years.tolist(), by_year.T.tolist(), strict=True):
            yield {
                "operating_model": name,
                "procedure": procedure,
                "year": year,
                "p_f_below": f_met,
                "p_ssb_above": ssb_met,
                "p_both": both,
                "f_point": against[name][0] or "",
                "ssb_point": against[name][1] or "",
                "simulations": count,
            }
