"""A stock of 16 years and 6 ages from a plain forward loop, with a table of every sort that a model can read."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import tomli_w

YEARS = np.arange(2001, 2017)
MATURITY = np.array([0, 0.3, 0.7, 1, 1, 1])
MORTALITY = np.array([0.35, 0.3, 0.25, 0.25, 0.25, 0.25])
SELECTIVITY = np.array([[0.2, 0.6, 1, 1, 0.9, 0.9], [0.02, 0.1, 0.5, 0.9, 1, 1]])
# Weights fall by a quarter, so that it matters which year's are used.
WEIGHT = np.outer(np.linspace(1, 0.75, 16), [0.2, 0.6, 1.1, 1.6, 2.0, 2.5])


def simulate(first_age=1):
    random = np.random.default_rng(5)
    effort = np.outer(0.3 + 0.2 * np.sin(np.arange(16) / 2.5), [0.6, 0.4]) * random.lognormal(0, 0.1, (16, 2))
    by_fleet = effort[:, :, None] * SELECTIVITY
    z, numbers = by_fleet.sum(axis=1) + MORTALITY, np.zeros((16, 6))
    numbers[0], numbers[:, 0] = 1000 * 0.6 ** np.arange(6), random.lognormal(7, 0.4, 16)
    for year in range(15):
        alive = numbers[year] * np.exp(-z[year])
        numbers[year + 1, 1:] = [*alive[:4], alive[4:].sum()]
    caught, middle = by_fleet * (numbers * (1 - np.exp(-z)) / z)[:, None], numbers * np.exp(-z / 2)

    def noisy(values):
        return values * random.lognormal(0, 0.1, values.shape)

    ages, edges = first_age + np.arange(6), np.arange(10, 80, 10)
    lengths = np.exp(-(((edges + 5 - 80 * (1 - np.exp(-0.3 * (np.arange(6)[:, None] + 1.5)))) / 8) ** 2) / 2)
    return SimpleNamespace(
        ages=ages,
        numbers=numbers,
        f=z - MORTALITY,
        catch=(caught * WEIGHT[:, None]).sum(axis=2),
        caught=noisy(caught),
        survey=noisy(0.01 * middle),
        indices=noisy(
            np.c_[(middle * WEIGHT).sum(axis=1), (middle * WEIGHT) @ MATURITY, middle.sum(axis=1)] / 100
        ),
        edges=edges,
        at_length=noisy(caught[:, 1] @ lengths),
    )


def wide(path, values, columns):
    pd.DataFrame(values, pd.Index(YEARS, name="year"), columns).to_csv(path)


def write_results(folder, stock):
    """The truth, as an assessment would report it."""
    z = stock.f + MORTALITY
    caught = stock.numbers * stock.f / z * (1 - np.exp(-z))
    landed = caught * np.linspace([0.3, 0.6, 0.9, 1, 1, 1], [0.5, 0.8, 1, 1, 1, 1], 16)
    tables = {"numbers": stock.numbers, "f": stock.f, "caught": caught, "landed": landed}
    tables |= {"discarded": caught - landed, "share": np.linspace(np.linspace(0, 0.3, 6), [0.4] * 6, 16)}
    for name, values in tables.items():
        wide(folder / f"{name}.csv", values, stock.ages)
    return {"numbers": "numbers.csv", "f": "f.csv"}


def write(folder, content, stock=None):
    """The tables, and a model file that has `content` over the keys that all kinds share."""
    stock = stock or simulate(content.get("ages", [1])[0])

    def long(name, values, **axes):
        index = pd.MultiIndex.from_product([YEARS, *axes.values()], names=["year", *axes])
        pd.DataFrame({"value": values.ravel()}, index).to_csv(folder / f"{name}.csv")

    wide(folder / "catch.csv", stock.catch, ["trawl", "line"])
    wide(folder / "weight.csv", WEIGHT, stock.ages)
    wide(folder / "indices.csv", stock.indices, ["bio", "egg", "count"])
    long("catch_at_age", stock.caught, fleet=["trawl", "line"], age=stock.ages)
    dead = stock.caught[:, 0] * [0.5, 0.2, 0.05, 0, 0, 0]
    wide(folder / "discards.csv", (dead * WEIGHT).sum(axis=1), ["trawl"])
    long("discards_at_age", dead, fleet=["trawl"], age=stock.ages)
    long("index_at_age", stock.survey, index=["survey"], age=stock.ages)
    long("catch_at_length", stock.at_length, fleet=["line"], length=stock.edges)
    biology = {"natural_mortality": MORTALITY.tolist(), "maturity": MATURITY.tolist(), "weight": "weight.csv"}
    data = {"catch_at_age": "catch_at_age.csv", "index_at_age": "index_at_age.csv"}
    if content.get("kind") == "stock":
        data = write_results(folder, stock)
    whole = {"ages": [1, 6], **content}
    whole |= {"biology": biology | content.get("biology", {}), "data": data | content.get("data", {})}
    (folder / "model.toml").write_text(tomli_w.dumps(whole))
    return folder / "model.toml"
