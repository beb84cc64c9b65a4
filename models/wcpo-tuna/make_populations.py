"""Write the illustrative bigeye and yellowfin populations from the assumptions below.

Run it from anywhere: python make_populations.py. Each stock starts unfished in 1975, with constant
recruitment. F rises in a straight line to 2001 and then stays level. Each fishery's F is solved so that it
takes its 2003 catch in each quarter, and each region's recruitment so that the region reaches its assumed
depletion in 2003. Nothing is fitted to the paper's results.
"""

import csv
from pathlib import Path

import numpy as np

from jaxassess.io.documents import read_document
from jaxassess.scenarios.history import PopulationHistory
from jaxassess.scenarios.population import PopulationFile

HERE = Path(__file__).parent
YEARS, LEVEL_FROM, BASE_YEAR = np.arange(1975, 2005), 2001, 2003
REGIONS = np.arange(1, 7)
NEIGHBOURS = [(1, 2), (1, 3), (2, 4), (3, 4), (3, 5), (4, 6), (5, 6)]
EMIGRATION = 0.01  # A quarter, to each neighbour.
DEPLETION = np.array([0.7, 0.7, 0.3, 0.4, 0.6, 0.6])  # Spawning biomass over that with no fishing.
STEEPNESS, SIGMA = 0.8, 0.3
# Lengths are in cm, weights in kg and rates by the year. `mortality` is that of the largest fish.
BIOLOGY = {
    "bigeye": {"ages": 40, "linf": 180, "k": 0.25, "a": 2.0e-5, "b": 3.02, "mortality": 0.35, "mature": 115},
    "yellowfin": {
        "ages": 28,
        "linf": 155,
        "k": 0.45,
        "a": 2.5e-5,
        "b": 2.94,
        "mortality": 0.7,
        "mature": 105,
    },
}
FIRST_LENGTH = 25
# By gear: the length at half selection, or the peak and width of a dome.
SELECTION = {
    "Longline": (110,),
    "Handline": (70,),
    "Handline (large fish)": (115,),
    "Purse seine, log/FAD sets": (55, 22),
    "Purse seine, school sets": (100, 35),
    "Miscellaneous (small fish)": (35, 12),
}
HEADING = """\
# Written by ../make_populations.py. See ../README.md.
format_version = 1
kind = "population"
title = "Illustrative {stock} tuna"
note = "Illustrative: the fisheries and their 2003 catch and effort are real, but the \
biology is assumed. Not for advice."

years = [{years[0]}, {last}]
seasons = 4
ages = [1, {ages}]
regions = [1, 2, 3, 4, 5, 6]

[data]
numbers = "numbers.csv"
recruits = "recruits.csv"
f = "f.csv"
effort = "effort.csv"
selectivity = "selectivity.csv"
movement = "movement.csv"

[biology]
natural_mortality = "biology.csv"
maturity = "biology.csv"
stock_weight = "biology.csv"

[recruitment]
steepness = {steepness}
unfished_recruits = {recruits:.6g}
sigma = {sigma}

[reference_points]
years = [2003, 2003]

[fisheries]
"""


def read(name):
    with (HERE / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def logistic(length, half):
    return 1 / (1 + np.exp((half - length) / 6))


class Stock:
    def __init__(self, name):
        self.name, self.folder, biology = name, HERE / name, BIOLOGY[name]
        self.fisheries = [row for row in read("fisheries.csv") if row[f"in_{name}_model"] == "1"]
        self.names = [row["fishery"] for row in self.fisheries]
        self.region = np.array([int(row["region"]) - 1 for row in self.fisheries])
        records = [row for row in read("catch_effort_2003.csv") if row["stock"] == name]
        self.units = records[::4]
        self.in_numbers = np.array([row["catch_unit"] == "fish" for row in self.units])
        # The one blank quarter of Annex III is taken as no fishing.
        catch, self.effort = (
            np.array([float(row[key] or 0) for row in records]).reshape(-1, 4).T
            for key in ("catch", "effort")
        )
        self.catch = catch / np.where(self.in_numbers, 1000, 1)

        self.ages = np.arange(1, biology["ages"] + 1)
        length = biology["linf"] - (biology["linf"] - FIRST_LENGTH) * np.exp(
            -biology["k"] * (self.ages - 1) / 4
        )
        self.weight = biology["a"] * length ** biology["b"]
        self.mortality = biology["mortality"] / 4 * biology["linf"] / length
        self.maturity = logistic(length, biology["mature"])
        curves = [
            logistic(length, *shape)
            if len(shape) == 1
            else np.exp(-(((length - shape[0]) / shape[1]) ** 2) / 2)
            for shape in (SELECTION[row["gear"]] for row in self.fisheries)
        ]
        self.selectivity = np.array([curve / curve.max() for curve in curves])
        self.movement = np.zeros((6, 6))
        for one, other in NEIGHBOURS:
            self.movement[one - 1, other - 1] = self.movement[other - 1, one - 1] = EMIGRATION
        self.movement += np.diag(1 - self.movement.sum(axis=1))

    def unfished_numbers(self, recruits):
        """By age and region."""
        numbers = [recruits]
        for mortality in self.mortality[:-1]:
            numbers.append(numbers[-1] @ self.movement * np.exp(-mortality))
        numbers[-1] = numbers[-1] @ np.linalg.inv(np.eye(6) - self.movement * np.exp(-self.mortality[-1]))
        return np.array(numbers)

    def f_history(self, f):
        return np.minimum((YEARS - YEARS[0]) / (LEVEL_FROM - YEARS[0]), 1)[:, None, None] * f

    def solve(self):
        recruits, f = np.full(6, 1000.0), 0.01 * (self.catch > 0)
        self.write(recruits, f)
        population = PopulationFile(read_document(self.folder / "model.toml"))
        for _ in range(3000):
            unfished = self.unfished_numbers(recruits)
            population.first_survivors, population.f = unfished[1:].T, self.f_history(f)
            population.recruits[:] = recruits
            seasons, base = PopulationHistory(population).fished.seasons, BASE_YEAR - YEARS[0]
            taken = np.where(self.in_numbers, seasons.catch_numbers[base], seasons.catch[base])
            depletion = seasons.ssb[base].mean(axis=0) / ((self.maturity * self.weight) @ unfished)
            needed = np.where(self.catch > 0, self.catch / (taken + 1e-100), 1)
            if np.allclose(needed, 1, rtol=1e-8) and np.allclose(depletion, DEPLETION, rtol=1e-8):
                return recruits, f
            # A region that is too depleted needs less F, and so more recruits to give the same catch.
            shift = (np.log(depletion) / np.log(DEPLETION)) ** 0.5
            level = np.exp([np.log(needed[:, self.region == each]).mean() for each in range(6)])
            f = f * needed / (level * shift)[self.region]
            recruits = recruits * level * shift**0.5
        raise SystemExit(f"The assumptions for {self.name} cannot all hold.")

    def write(self, recruits, f):
        def table(name, header, keys, values):
            rows = [[*key, *(f"{value:.6g}" for value in row)] for key, row in zip(keys, values, strict=True)]
            with (self.folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
                csv.writer(file, lineterminator="\n").writerows([header, *rows])

        self.folder.mkdir(exist_ok=True)
        time, quarters, ages = (
            ["year", "season"],
            [(year, each) for year in YEARS for each in (1, 2, 3, 4)],
            self.ages[:, None],
        )
        biology = np.column_stack([self.mortality, self.maturity, self.weight])
        table("biology", ["age", "natural_mortality", "maturity", "stock_weight"], ages, biology)
        table("numbers", ["region", *self.ages[1:]], REGIONS[:, None], self.unfished_numbers(recruits)[1:].T)
        table("recruits", [*time, *REGIONS], quarters, [recruits] * len(quarters))
        table("f", [*time, *self.names], quarters, self.f_history(f).reshape(len(quarters), -1))
        table(
            "effort", [*time, *self.names], [each for each in quarters if each[0] == BASE_YEAR], self.effort
        )
        table("selectivity", ["fishery", *self.ages], [[name] for name in self.names], self.selectivity)
        table("movement", ["from", *REGIONS], REGIONS[:, None], self.movement)
        text = HEADING.format(
            stock=self.name,
            years=YEARS,
            last=YEARS[-1],
            ages=self.ages[-1],
            steepness=STEEPNESS,
            recruits=recruits.sum(),
            sigma=SIGMA,
        )
        for row, units, in_numbers in zip(self.fisheries, self.units, self.in_numbers, strict=True):
            text += (
                f'{row["fishery"]} = {{ label = "{row["fishery"]} {row["gear"]}", region = {row["region"]}, '
                f'catch_unit = "{"numbers" if in_numbers else "mass"}", '
                f'effort_unit = "{units["effort_unit_printed"]}" }}\n'
            )
        (self.folder / "model.toml").write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    for stock in map(Stock, BIOLOGY):
        stock.write(*stock.solve())
