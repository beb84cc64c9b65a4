"""Which of the fish that F kills are landed, and what they weigh, from whichever tables a stock has."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import listed
from jaxassess.io import grids
from jaxassess.kinds.inputs import Inputs

_ROUNDING = 0.02
"""The share by which a year's catch may differ from its landings and discards together."""


class Catches(NamedTuple):
    landed_share: Float[Array, "year age"]
    landings_weight: Float[Array, "year age"]
    discards_weight: Float[Array, "year age"]
    numbers: Float[Array, "year age"]
    """Landings and discards together, as reported, or NaN."""
    landings: Float[Array, " year"]
    """In mass, as reported. It is NaN in a year that lacks an age."""


def split_catches(model: Inputs, tables: Mapping[str, Float[Array, "year age"]]) -> Catches:
    """`tables` has the numbers and weights of catch, landings and discards, with NaN for what is not known."""
    catch, landed, discarded = (tables[f"{name}_numbers"] for name in ("catch", "landings", "discards"))
    # An FLStock whose catch was never split may have zeros in both parts.
    unsplit = (np.nan_to_num(landed) + np.nan_to_num(discarded) == 0).all(axis=1, keepdims=True)
    unsplit &= ~np.nan_to_num(landed).any() or np.isfinite(landed + discarded).all(axis=1, keepdims=True)
    landed, discarded = (np.where(unsplit & (catch > 0), np.nan, each) for each in (landed, discarded))
    _warn_of_gap(model, "numbers", catch, landed + discarded)
    landed = _first_known(landed, np.maximum(catch - discarded, 0))
    discarded = _first_known(discarded, np.maximum(catch - landed, 0))
    with np.errstate(all="ignore"):
        stated = landed / (landed + discarded)
    share = _first_known(_carried(stated), 1.0)
    if (share < 1).any() and (guessed := (np.isnan(stated) & (catch != 0)).any(axis=1)).any():
        model.warn(
            f"The landed share is not known at some ages in {listed(model.years[guessed], 5)}, so it is that of "
            "the last year before (or else the first) in which it is known."
        )
    landings_weight, discards_weight = _weights(model, share, tables)
    numbers = _first_known(landed + discarded, catch, np.where(share == 1, landed, np.nan))
    landings = (_first_known(landed, catch * share) * landings_weight).sum(axis=1)
    return Catches(share, landings_weight, discards_weight, numbers, landings)


def _weights(model: Inputs, share: Array, tables: Mapping[str, Array]) -> tuple[Array, Array]:
    """A weight that is not known follows from the other two, or is that of the catch."""
    catch, landed, discarded = (tables[f"{name}_weight"] for name in ("catch", "landings", "discards"))
    # A weight of zero for fish that are there, and that weigh something in the catch, stands for "not known".
    landed = np.where((landed == 0) & (share > 0) & (catch > 0), np.nan, landed)
    discarded = np.where((discarded == 0) & (share < 1) & (catch > 0), np.nan, discarded)
    caught = tables["catch_numbers"]
    both = share * landed + np.where(share < 1, (1 - share) * discarded, 0.0)
    _warn_of_gap(model, "mass", caught * catch, caught * both)

    def rest(other: Array, own_share: Array) -> Array:
        mass = np.maximum(catch - (1 - own_share) * other, 0.0)
        return mass / np.where(own_share > 1e-9, own_share, np.nan)

    landed, discarded = (
        _first_known(landed, rest(discarded, share), catch),
        _first_known(discarded, rest(landed, 1 - share), catch),
    )
    if np.isnan(landed).all():
        model.warn("No weights of the catch or the landings are given, so the stock's weights are used.")
    elif (gaps := np.isnan(landed).any(axis=1)).any():
        model.warn(
            f"Some ages have no weight in the catch in {listed(model.years[gaps], 5)}. They have that of the last "
            "year before (or else the first) with one, or the stock's weight."
        )
    landed = _first_known(_carried(landed), tables["weight"])
    return landed, _first_known(_carried(discarded), landed)


def _warn_of_gap(model: Inputs, what: str, whole: Array, parts: Array) -> None:
    known = np.isfinite(whole + parts)
    whole, parts = (np.where(known, each, 0.0).sum(axis=1) for each in (whole, parts))
    if (apart := np.abs(parts - whole) > _ROUNDING * whole).any():
        model.warn(
            f"In {listed(model.years[apart], 5)}, landings and discards do not add up to the catch in {what}. "
            "The landings and discards are used."
        )


def _first_known(values: Array, *others: Array | float) -> Array:
    for other in others:
        values = np.where(np.isnan(values), other, values)
    return values


def _carried(values: Float[Array, "year age"]) -> Float[Array, "year age"]:
    return np.take_along_axis(values, grids.latest_marked(np.isfinite(values)), axis=0)
