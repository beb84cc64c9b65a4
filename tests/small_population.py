"""A small population whose inputs vary on every axis, and its dynamics as plain loops."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import optimize

YEARS, SEASONS, AGES = np.arange(2001, 2009), 2, np.arange(1, 7)
REGIONS, FISHERIES = ["north", "south", "deep"], ["line", "seine", "net", "trap"]
REGION_OF = [1, 0, 1, 1]
STEEPNESS, UNFISHED_RECRUITS, LAG = 0.7, 900.0, 2

_random = np.random.default_rng(1)
MORTALITY = _random.uniform(0.15, 0.35, 6)
WEIGHT = np.array([0.3, 1.0, 2.0, 3.1, 4.0, 5.2])
CATCH_WEIGHT = WEIGHT * _random.uniform(1.0, 1.2, 6)
MATURITY = np.array([0.0, 0.1, 0.5, 0.9, 1.0, 1.0])
SELECTIVITY = _random.uniform(0.1, 1.0, (4, 6))
MOVEMENT = _random.dirichlet([1, 1, 1], (SEASONS, 6, 3)) * 0.4 + 0.6 * np.eye(3)
"""By season, age, region left and region reached."""
FIRST = _random.uniform(50, 200, (3, 5))
RECRUITS = _random.uniform(150, 400, (YEARS.size, SEASONS, 3))
F = _random.uniform(0.05, 0.3, (YEARS.size, SEASONS, 4))
EFFORT = _random.uniform(50, 200, F.shape)

MODEL = f"""
kind = "population"
years = [2001, 2008]
seasons = {SEASONS}
ages = [1, 6]
regions = {REGIONS}
recruitment = {{ steepness = {STEEPNESS}, unfished_recruits = {UNFISHED_RECRUITS}, lag = {LAG} }}

[data]
numbers = "numbers.csv"
recruits = "recruits.csv"
f = "f.csv"
effort = "effort.csv"
selectivity = "selectivity.csv"
movement = "movement.csv"

[biology]
natural_mortality = {MORTALITY.tolist()}
maturity = {MATURITY.tolist()}
stock_weight = {WEIGHT.tolist()}
catch_weight = {CATCH_WEIGHT.tolist()}

[fisheries]
line = {{ region = "south", catch_unit = "numbers", effort_unit = "hooks" }}
seine = {{ region = "north", effort_unit = "days" }}
net = {{ region = "south", effort_unit = "days" }}
trap = {{ region = "south", effort_unit = "days" }}
"""


def write_population(folder):
    time = {"year": YEARS, "season": [1, 2]}
    tables = {
        "numbers": ("numbers", FIRST, {"region": REGIONS, "age": AGES[1:]}),
        "recruits": ("recruits", RECRUITS, time | {"region": REGIONS}),
        "f": ("f", F, time | {"fishery": FISHERIES}),
        "effort": ("effort", EFFORT, time | {"fishery": FISHERIES}),
        "selectivity": ("selectivity", SELECTIVITY, {"fishery": FISHERIES, "age": AGES}),
        "movement": ("share", MOVEMENT, {"season": [1, 2], "age": AGES, "from": REGIONS, "to": REGIONS}),
    }
    for name, (column, values, axes) in tables.items():
        index = pd.MultiIndex.from_product(axes.values(), names=list(axes))
        pd.DataFrame({column: values.ravel()}, index).to_csv(folder / f"{name}.csv")
    (folder / "model.toml").write_text(MODEL)
    return folder / "model.toml"


def ssb_per_recruit():
    alive = np.exp(-np.cumsum([0, *MORTALITY[:-1]]))
    alive[-1] /= 1 - np.exp(-MORTALITY[-1])
    return alive @ (MATURITY * WEIGHT)


def beverton_holt(ssb):
    ssb0, h = UNFISHED_RECRUITS * ssb_per_recruit(), STEEPNESS
    return 4 * h * UNFISHED_RECRUITS * ssb / (ssb0 * (1 - h) + ssb * (5 * h - 1))


def fish(moved, f):
    """Total mortality by region and age, and the numbers caught by fishery and age."""
    z = np.tile(MORTALITY, (3, 1))
    for fishery, region in enumerate(REGION_OF):
        z[region] += f[fishery] * SELECTIVITY[fishery]
    dying = moved * (1 - np.exp(-z)) / z
    return z, f[:, None] * SELECTIVITY * dying[REGION_OF]


def season(past, recruits, f, quota=None, in_numbers=False):
    """Add a season to the list `past`. Where `quota` is not NaN, it sets the fishery's F."""
    numbers = np.column_stack([recruits, past[-1].survivors if past else FIRST])
    moved = numbers.copy()
    for age in range(6 if past else 0):
        moved[:, age] = numbers[:, age] @ MOVEMENT[len(past) % SEASONS, age]
    f = np.array(f)
    if quota is not None and (held := np.isfinite(quota)).any():

        def gap(rates):
            f[held] = rates
            caught = fish(moved, f)[1]
            return (np.where(in_numbers, caught.sum(axis=1), caught @ CATCH_WEIGHT) - quota)[held]

        f[held] = optimize.root(gap, f[held], tol=1e-13).x
    z, caught = fish(moved, f)
    alive = moved * np.exp(-z)
    past.append(
        SimpleNamespace(
            numbers=numbers,
            moved=moved,
            z=z,
            f=f,
            biomass=numbers @ WEIGHT,
            ssb=numbers @ (MATURITY * WEIGHT),
            exploitable=(numbers[REGION_OF] * SELECTIVITY) @ WEIGHT,
            catch=caught @ CATCH_WEIGHT,
            catch_numbers=caught.sum(axis=1),
            survivors=np.column_stack([alive[:, :4], alive[:, 4:].sum(axis=1)]),
        )
    )


def history():
    past = []
    for recruits, f in zip(RECRUITS.reshape(-1, 3), F.reshape(-1, 4), strict=True):
        season(past, recruits, f)
    return past


def history_without_fishing():
    fished, past = history(), []
    for time, recruits in enumerate(RECRUITS.reshape(-1, 3)):
        if time >= LAG:
            raised, fitted = (beverton_holt(each[time - LAG].ssb.sum()) for each in (past, fished))
            recruits = recruits * raised / fitted
        season(past, recruits, np.zeros(4))
    return past


def by_year(past, name):
    """By year, season, and region or fishery."""
    return np.array([getattr(each, name) for each in past]).reshape(len(past) // SEASONS, SEASONS, -1)
