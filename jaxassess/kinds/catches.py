"""The one reader of catches: in mass by fleet, or in numbers at age."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError
from jaxassess.io import grids
from jaxassess.io.grids import Limits
from jaxassess.io.schema import TableFile, Varying
from jaxassess.io.tables import Table, normalise_name, read_table
from jaxassess.kinds.inputs import COUNT_NAMES, Inputs


class CatchAtAge(NamedTuple):
    """Numbers caught by all fleets together."""

    numbers: Float[Array, "year age"]
    """With the older ages in the plus group. NaN is missing."""
    every_age: Float[Array, "year table_age"]
    """From the model's first age to the table's last, with zero for missing."""


def read_catch_table(file: TableFile, fleets: Sequence[str] | None = None) -> Table:
    """In mass for each of `fleets` or, without them, in numbers at age."""
    if fleets is None:
        table = read_table(file.source, ["year", "age"], COUNT_NAMES, optional_keys=["fleet"])
    else:
        table = grids.read_named(file, ["year"], ["catch", "landings"], "fleet", fleets)
        for message in grids.unknown_names(table, "fleet", fleets):
            raise InputError(f"{message} Every catch must belong to a fleet.")
    grids.check_values(table, "the catch", grids.NOT_NEGATIVE)
    if not (table.values > 0).any():
        raise InputError(f"{table.path}: every catch is zero, so nothing sets the stock's scale.")
    return table


def multiplier(model: Inputs, key: str, stated: Varying | None, limits: Limits) -> Float[Array, " year"]:
    """The true catch over the reported. It is 1 wherever it is not stated."""
    if stated is None:
        return np.ones(model.years.size)
    return np.nan_to_num(model.by_year(key, stated, limits), nan=1.0)


def fleet_catch(model: Inputs, table: Table, fleet: str) -> Float[Array, " year"]:
    catch = grids.on_grid(table, table.keys["fleet"] == normalise_name(fleet), year=model.years)
    for year in model.years[np.isnan(catch)]:
        raise InputError(
            f"{table.path}: fleet '{fleet}' has no catch for {year}. Every year needs one: write 0 where nothing "
            "was caught."
        )
    return catch


def catch_at_age(model: Inputs, table: Table, gaps: Literal["error", "zero", "missing"]) -> CatchAtAge:
    """`gaps` says what an empty cell is. Unless it may be missing, every year needs a catch."""
    years, last, oldest = model.years, model.ages.size - 1, int(table.keys["age"].max())
    if not model.ages[-1] <= oldest < model.ages[0] + grids.MAX_AGES:
        raise model.error("ages", f"{table.path} ends at age {oldest}. Make the two agree.")
    if (younger := (table.keys["age"] < model.ages[0]) & (table.values > 0)).any():
        model.warn(f"{table.where(int(np.argmax(younger)))}: catches below age {model.ages[0]} are not used.")
    axes = {"year": years, "age": np.arange(model.ages[0], oldest + 1)}
    fleet = table.keys.get("fleet", np.zeros(table.values.size))
    catch, stated, missing = np.zeros((3, years.size, axes["age"].size))
    for name in np.unique(fleet).tolist():
        own = grids.on_grid(table, fleet == name, **axes)
        filled = np.isfinite(own)
        for year, age in np.argwhere(~filled & filled.any(axis=1, keepdims=True) & (gaps == "error")):
            raise InputError(
                f"{table.path}: there is no catch for age {axes['age'][age]} in {years[year]}"
                f"{f' by {name}' if name else ''}. "
                'Write 0 where nothing was caught, or set missing_catch = "zero".'
            )
        # An age that a fleet never fills is one that it does not catch.
        has_row = np.isfinite(grids.on_grid(table, fleet == name, np.zeros(fleet.size), **axes))
        catch += np.nan_to_num(own)
        stated += filled
        missing += has_row & ~filled & filled.any(axis=0)
    numbers, stated, missing = np.add.reduceat([catch, stated, missing], range(last + 1), axis=2)
    if gaps == "missing":
        return CatchAtAge(np.where((missing > 0) | (stated == 0), np.nan, numbers), catch)
    for year in years[~stated.any(axis=1)]:
        raise InputError(
            f"{table.path}: there is no catch for {year}, and back-calculation needs every year. Add it, or set years."
        )
    return CatchAtAge(numbers, catch)
