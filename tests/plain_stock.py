"""An assessment's results from a plain loop, in the files that `import stock` reads."""

import numpy as np
import pandas as pd

import jaxassess as ja

YEARS, AGES = np.arange(2001, 2017), np.arange(1, 7)
SLOTS = {"numbers": "stock.n", "f": "harvest", "m": "m", "maturity": "mat", "stock_weight": "stock.wt"}
SLOTS |= {"f_before_spawning": "harvest.spwn", "m_before_spawning": "m.spwn"}
for _part in ("catch", "landings", "discards"):
    SLOTS |= {f"{_part}_numbers": f"{_part}.n", f"{_part}_weight": f"{_part}.wt"}


def results(plus_group=True, seed=0):
    """Tables by year and age. Everything varies by both, and the young are discarded."""
    random = np.random.default_rng(seed)

    def varied(by_age):
        return np.array(by_age) * random.uniform(0.8, 1, (16, 6))

    tables = {
        "f": varied([0.1, 0.4, 0.7, 0.8, 0.7, 0.6]) * np.linspace(1.5, 0.5, 16)[:, None],
        "m": varied([0.5, 0.3, 0.25, 0.2, 0.2, 0.2]),
        "maturity": varied([0, 0.3, 0.7, 1, 1, 1]),
        "stock_weight": varied([0.1, 0.5, 1.1, 1.9, 2.6, 3.5]),
        "landings_weight": varied([0.3, 0.6, 1.2, 2.0, 2.7, 3.6]),
        "discards_weight": varied([0.1, 0.3, 0.5, 0.6, 0.6, 0.6]),
        "f_before_spawning": varied([0.1, 0.1, 0.2, 0.2, 0.3, 0.3]),
        "m_before_spawning": varied([0.4] * 6),
        "numbers": np.zeros((16, 6)),
    }
    numbers, z = tables["numbers"], tables["f"] + tables["m"]
    numbers[0] = 1000 * 0.6 ** np.arange(6)
    for year in range(15):
        alive = numbers[year] * np.exp(-z[year])
        recruits = min(2 * spawning_biomass(tables)[year], 1000) * random.lognormal(0, 0.2)
        numbers[year + 1] = [recruits, *alive[:4], alive[4] + plus_group * alive[5]]
    share = np.minimum(varied([0.3, 0.7, 1.1, 2, 2, 2]), 1)
    caught = numbers * tables["f"] / z * (1 - np.exp(-z))
    return tables | {
        "catch_numbers": caught,
        "landings_numbers": caught * share,
        "discards_numbers": caught * (1 - share),
        "catch_weight": share * tables["landings_weight"] + (1 - share) * tables["discards_weight"],
    }


def spawning_biomass(tables):
    before = tables["f"] * tables["f_before_spawning"] + tables["m"] * tables["m_before_spawning"]
    return (tables["numbers"] * np.exp(-before) * tables["maturity"] * tables["stock_weight"]).sum(axis=-1)


def wide_form(tables):
    keys = {"year": np.repeat(YEARS, 6), "age": np.tile(AGES, 16)}
    return pd.DataFrame(keys | {name: values.ravel() for name, values in tables.items()})


def long_form(tables):
    """As FLR's `as.data.frame` has it, with a slot that has no ages."""
    frame = wide_form(tables).rename(columns=SLOTS).melt(["age", "year"], var_name="slot", value_name="data")
    mass = (tables["numbers"] * tables["stock_weight"]).sum(axis=1)
    frame = pd.concat([pd.DataFrame({"slot": "stock", "age": "all", "year": YEARS, "data": mass}), frame])
    frame = frame.assign(unit="unique", season="all", area="unique", iter=1).reset_index(drop=True)
    return frame[["slot", "age", "year", "unit", "season", "area", "iter", "data"]]


def imported(folder, frame, **options):
    frame.to_csv(folder / "results.csv", index=False)
    return ja.import_model(
        "stock", folder / "results.csv", folder / "model", **{"fbar_ages": (2, 5)} | options
    )


def fitted(folder, frame, **changes):
    imported(folder, frame)
    return ja.fit(folder / "model/model.toml", set=changes)
