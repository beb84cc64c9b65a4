"""Write the simulated_*.csv tables from the stock in truth.toml: python make_data.py"""

from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd

import jaxassess as ja

HERE = Path(__file__).parent
YEARS = np.arange(1975, 2009)
# Round figures in tonnes, of about the real fishery's size, from the year given.
CATCH_LEVELS = {1975: 30_000, 1982: 22_000, 1990: 52_000, 1995: 19_000, 2000: 33_000, 2004: 23_000}

random = np.random.default_rng(1)
levels = pd.Series(CATCH_LEVELS).reindex(YEARS).ffill()
catch = (levels * random.lognormal(0, 0.1, YEARS.size)).round(-1).rename_axis("year")
catch.rename("fishery").to_csv(HERE / "simulated_catch.csv", float_format="%g")

deviations = random.normal(0, 0.25, YEARS.size - 1)
simulated = ja.simulate(HERE / "truth.toml", seed=1, set={"recruitment.deviations": deviations})
print(simulated)
simulated.table("truth").to_csv(HERE / "simulated_truth.csv", index=False, float_format="%.5g")
weight = pd.read_csv(HERE / "weight.csv", index_col="year").rename(columns=int)


def table(name):
    return pd.read_csv(BytesIO(simulated.files[f"{name}.csv"]))


def write_numbers(name, owner, mass):
    """Raise proportions to the numbers that weigh as much as the catch or the index, which XSA needs."""
    shares = table(name).pivot(index=[owner, "year"], columns="age", values="value")
    mean_weight = (shares * weight.loc[shares.index.get_level_values("year"), shares.columns].values).sum(
        axis=1
    )
    numbers = shares.mul(mass.reindex(shares.index) / mean_weight, axis=0).stack().dropna().rename("value")
    numbers.to_csv(HERE / f"simulated_{name}.csv", float_format="%.5g")


indices = table("indices").set_index(["index", "year"])["value"] / 1000
indices.to_csv(HERE / "simulated_indices.csv", float_format="%.5g")
write_numbers("catch_at_age", "fleet", pd.concat({"fishery": catch}, names=["fleet"]))
write_numbers("index_at_age", "index", indices)
