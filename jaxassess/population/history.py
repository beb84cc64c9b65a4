"""What every kind of assessment records about a stock, so that projections and reference points serve all."""

from typing import Any

DIMENSIONS = {
    "numbers": ("year", "age"),
    "survivors": ("older_age",),
    "spawning_biomass": ("year",),
    "f": ("year", "age"),
    "effort": ("year", "fleet"),
    "selectivity": ("year", "fleet", "age"),
    "base_selectivity": ("fleet", "age"),
    "catch_weight": ("year", "fleet", "age"),
    "natural_mortality": ("year", "age"),
    "maturity": ("year", "age"),
    "stock_weight": ("year", "age"),
    "spawning_weight": ("year", "age"),
    "unfished_ssb": ("regime",),
    "unfished_recruits": ("regime",),
    "steepness": (),
    "recruitment_shape": (),
    "recruitment_sigma": (),
    "recruitment_deviation": ("year",),
    "catchability": ("index",),
    "index_availability": ("index", "age"),
    "index_selectivity": ("index", "age"),
}
"""The arrays of a history. All but `recruitment_deviation` are zero or more.

`survivors` are the numbers at the start of the year after the last, from the second age on. `effort` times
`selectivity` is a fleet's pressure on an age (see `population.catch`). An index is its `catchability` times
the sum over ages of `index_availability` times numbers at its time of year, in its last year of data.
`index_selectivity` is the same without weights, and `base_selectivity` is the last year's without its random
deviations: both are optional. A kind with no stock-recruit curve leaves out the six arrays from `unfished_ssb`
on, and one with no indices the last three.
"""

History = dict[str, Any]
