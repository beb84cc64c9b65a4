"""A stock's recent F and spawning biomass against its reference points."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxassess.io.named_points import scale_of
from jaxassess.io.result_tables import from_rows
from jaxassess.io.results import Record

_YEARS = 3
_NOT_A_STATUS = ("f05", "fp05", "fmsy_lower", "fmsy_upper")
_ORDER = ("fmsy", "fpa", "flim", "msy_btrigger", "bpa", "blim")


def status_table(fit: Record, points: Mapping[str, float]) -> dict[str, Any] | None:
    """A row for each point and recent year. The chance takes the estimate as lognormal, and the point as known."""
    series = {name: np.asarray(column) for name, column in fit.tables["timeseries"].items()}
    fished = fit.array("year")[~np.isnan(fit.array("catch")).all(axis=1)]
    names = [name for name in dict.fromkeys([*_ORDER, *points]) if name in points.keys() - _NOT_A_STATUS]
    rows = []
    for name in names:
        quantity, level = scale_of(name), points[name]
        # F in a last year that has surveys alone is an assumption.
        known = (series["quantity"] == quantity) & (
            series["year"] <= fished[-1] if quantity == "fbar" else True
        )
        for row in np.flatnonzero(known)[-_YEARS:]:
            estimate, se = float(series["estimate"][row]), float(np.float64(series["se"][row]))
            ratio = estimate / level
            rows.append(
                {
                    "quantity": quantity,
                    "year": int(series["year"][row]),
                    "estimate": estimate,
                    "point": name,
                    "value": level,
                    "ratio": ratio,
                    "status": "at" if abs(ratio - 1) < 1e-9 else "above" if ratio > 1 else "below",
                    "p_above": NormalDist().cdf(np.log(ratio) * estimate / se) if se > 0 < ratio else np.nan,
                }
            )
    return from_rows(rows) if rows else None
