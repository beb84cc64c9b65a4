"""A small stock with every input varying on every axis, and the statistical model for it as plain loops.

The loops follow the papers' equations, and share no code with the package.
"""

import numpy as np
import pandas as pd
import tomli_w
from scipy import optimize, stats

YEARS, AGES = np.arange(2001, 2013), np.arange(1, 7)
RANDOM = np.random.default_rng(7)
MORTALITY = RANDOM.uniform(0.15, 0.35, (12, 6))
WEIGHT = AGES**1.3 * RANDOM.uniform(0.9, 1.1, (12, 6))
MATURITY = np.array([0, 0.2, 0.6, 0.9, 1, 1]) * RANDOM.uniform(0.9, 1, (12, 6))
CATCH = RANDOM.uniform(30, 120, (12, 2)) * (RANDOM.random((12, 2)) > 0.1)
INDICES = RANDOM.lognormal(0, 0.3, (12, 3)) * np.where(RANDOM.random((12, 3)) > 0.2, 1, np.nan)
AT_AGE = RANDOM.poisson(6 * np.array([0.3, 2, 3, 2, 1, 1]), (3, 12, 6)).astype(float)
AT_AGE[0, 3, 2] = np.nan
EDGES = np.arange(10, 101, 10.0)
AT_LENGTH = RANDOM.poisson(8 * np.array([0.1, 1, 3, 4, 3, 2, 0.4, 0.3]), (12, 8)).astype(float)
DEVIATIONS = RANDOM.normal(0, 0.3, 11)
TRAWL = np.array([[0.0, 0.4, 1.0, 0.8, 0.5, 0.5], [0.2, 0.6, 1.0, 0.9, 0.7, 0.7]])


def content(equation="pope", curve="ricker", likelihood="adjusted_lognormal"):
    def start(value):
        return {"start": value}

    return {
        "ages": [1, 6],
        "catch_equation": equation,
        "data": {
            name: f"{name}.csv"
            for name in ("catch", "indices", "catch_at_age", "index_at_age", "catch_at_length")
        },
        "biology": {
            "natural_mortality": "m.csv",
            "maturity": "maturity.csv",
            "weight": "weight.csv",
            "spawning_time": 0.3,
        },
        "growth": {
            "linf": start(80.0),
            "k": 0.3,
            "t0": -0.2,
            "length_weight_a": 2e-5,
            "length_weight_b": 3.0,
            "cv": 0.1,
            "cv_old": start(0.15),
        },
        "lengths": {"range": [10, 100], "width": 10},
        "recruitment": {
            "curve": curve,
            "steepness": start(0.7),
            "shape": 1.3,
            "sigma": 0.5,
            "regimes": [2007],
            "ssb0": start([2000.0, 2600.0]),
            "deviations": start(DEVIATIONS.tolist()),
        },
        "initial": {"estimated_ages": 2, "relative_numbers": start([1.2, 0.8]), "phi": start(0.1)},
        "compositions": {
            "ages": {"likelihood": likelihood, "weight": 0.7, "sample_size": 40, "theta": 2.0}
            if "multinomial" in likelihood
            else {"weight": 0.7},
            "lengths": {"weight": 0.4, "pool_below": 0.05, "range": [20, 70], "below": "drop"},
        },
        "fleets": {
            "trawl": {
                "selectivity": [
                    {
                        "form": "free",
                        "ages": [2, 5],
                        "reference_age": 3,
                        "values": start(TRAWL[0, 1:5].tolist()),
                    },
                    {"form": "fixed", "first_year": 2006, "values": TRAWL[1].tolist()},
                ]
            },
            "line": {
                "selectivity": {
                    "form": "double_logistic",
                    "over": "length",
                    "rise_midpoint": start(35.0),
                    "rise_slope": start(0.2),
                    "fall_midpoint": 70.0,
                    "fall_slope": start(0.1),
                }
            },
        },
        "index_defaults": {"sigma": "pooled"},
        "indices": {
            "survey": {
                "units": "numbers",
                "timing": 0.25,
                "selectivity": {"form": "logistic", "midpoint": start(2.0), "slope": start(1.5)},
                "year_weights": [{"years": [2010, 2012], "weight": 3}],
            },
            "cpue": {"units": "mass", "selectivity": {"form": "fleet", "fleet": "line"}},
            "eggs": {
                "units": "spawning_biomass",
                "sigma": 0.3,
                "additional_sd": start(0.2),
                "autocorrelation": start(0.4),
            },
        },
    }


def write(folder, stated):
    def long(values, name, owners, axis, classes):
        index = pd.MultiIndex.from_product([owners, YEARS, classes], names=[name, "year", axis])
        return pd.Series(values.ravel(), index, name="value")

    wide = {
        "m": (MORTALITY, AGES),
        "maturity": (MATURITY, AGES),
        "weight": (WEIGHT, AGES),
        "catch": (CATCH, ["trawl", "line"]),
        "indices": (INDICES, ["survey", "cpue", "eggs"]),
    }
    for name, (values, columns) in wide.items():
        pd.DataFrame(values, pd.Index(YEARS, name="year"), columns).to_csv(folder / f"{name}.csv")
    long(AT_AGE[:2], "fleet", ["trawl", "line"], "age", AGES).to_csv(folder / "catch_at_age.csv")
    long(AT_AGE[2], "index", ["survey"], "age", AGES).to_csv(folder / "index_at_age.csv")
    long(AT_LENGTH, "fleet", ["line"], "length", EDGES[:8]).to_csv(folder / "catch_at_length.csv")
    (folder / "model.toml").write_text(tomli_w.dumps(stated))
    return folder / "model.toml"


def logistic(x, midpoint, slope):
    return 1 / (1 + np.exp(-slope * (x - midpoint)))


def reference(equation, curve, likelihood):
    """The components of the objective, and the spawning biomass, at the stated values."""
    mean = 80 * (1 - np.exp(-0.3 * (AGES + 0.5 + 0.2)))
    bounds = np.r_[-np.inf, EDGES[1:-1], np.inf]
    key = np.diff(stats.norm.cdf(bounds, mean[:, None], (mean * np.linspace(0.1, 0.15, 6))[:, None]))
    midpoints = EDGES[:-1] + 5
    at_length = logistic(midpoints, 35, 0.2) * (1 - logistic(midpoints, 70, 0.1))
    line = key @ at_length
    line_weight = key @ (at_length * 2e-5 * midpoints**3) / line
    survey = logistic(AGES, 2, 1.5)

    unfished = np.exp(-np.r_[0, np.cumsum(MORTALITY[0, :-1])])
    unfished[-1] /= 1 - np.exp(-MORTALITY[0, -1])
    per_recruit = (unfished * MATURITY[0] * WEIGHT[0] * np.exp(-0.3 * MORTALITY[0])).sum()
    mixed = CATCH[0] @ [TRAWL[0], line / line.max()]
    left = np.exp(-MORTALITY[0]) * (1 - 0.1 * mixed / mixed.max())
    n = np.zeros(6)
    n[:2] = 2000 / per_recruit * unfished[:2] * [1.2, 0.8]
    for age in range(2, 6):
        n[age] = n[age - 1] * left[age - 1]
    n[-1] /= 1 - left[-1]

    ssb, predicted, ages, lengths = np.zeros(12), np.zeros((12, 3)), np.zeros((3, 12, 6)), np.zeros((12, 9))
    for year in range(12):
        m = MORTALITY[year]
        selectivity = np.array([TRAWL[int(year >= 5)], line])
        yields = selectivity * [WEIGHT[year], line_weight]
        if equation == "pope":
            exposed = n * np.exp(-m / 2)
            harvest = CATCH[year] / (yields @ exposed) @ selectivity
            early, middle = (n * np.exp(-m * t) * (1 - harvest * t) for t in (0.25, 0.5))
            spawning, end = n * np.exp(-0.3 * m), (exposed - exposed * harvest) * np.exp(-m / 2)
        else:

            def miss(f, m=m, n=n, selectivity=selectivity, yields=yields, year=year):
                z = m + f @ selectivity
                return f * (yields @ (n * (1 - np.exp(-z)) / z)) - CATCH[year]

            z = m + optimize.fsolve(miss, [0.1, 0.1], xtol=1e-12) @ selectivity
            exposed = n * (1 - np.exp(-z)) / z
            early, middle, spawning, end = (n * np.exp(-z * t) for t in (0.25, 0.5, 0.3, 1))
        ssb[year] = spawning @ (MATURITY[year] * WEIGHT[year])
        predicted[year] = survey @ early, (line * line_weight) @ middle, ssb[year]
        ages[:, year] = *(selectivity * exposed), survey * early
        lengths[year] = exposed @ key * at_length
        if year < 11:
            k, b = (2000 if year + 1 < 6 else 2600), ssb[year]
            if curve == "ricker":
                beta = np.log(5 * 0.7) / (k**1.3 * (1 - 0.2**1.3))
                expected = np.exp(beta * k**1.3) / per_recruit * b * np.exp(-beta * b**1.3)
            else:
                expected = 4 * 0.7 * k / per_recruit / 2.5 * b / (k * 0.3 / 2.5 + b)
            n = np.r_[expected * np.exp(DEVIATIONS[year] - 0.125), end[:4], end[4:].sum()]

    def grouped(values, first, last):
        return np.r_[values[: first + 1].sum(), values[first + 1 : last], values[last:].sum()]

    def age_rows(gear):
        return [
            [
                grouped(table[gear, year], *((1, 4) if gear == 0 and year < 5 else (0, 5)))
                for table in (AT_AGE, ages)
            ]
            for year in range(12)
        ]

    length_rows = [
        pooled(grouped(AT_LENGTH[year, 1:], 0, 5), grouped(lengths[year, 1:], 0, 5)) for year in range(12)
    ]
    components = {
        "indices": index_terms(np.log(INDICES / predicted)),
        "catch_at_age": 0.7 * sum(composition_terms(age_rows(gear), likelihood) for gear in (0, 1)),
        "index_at_age": 0.7 * composition_terms(age_rows(2), likelihood),
        "catch_at_length": 0.4 * composition_terms(length_rows, "adjusted_lognormal"),
        "recruitment": (DEVIATIONS**2).sum() / 0.5,
    }
    return components, ssb


def pooled(observed, predicted):
    cells = [np.zeros(2)]
    for pair in zip(observed / observed.sum(), predicted, strict=True):
        if cells[-1][0] >= 0.05:
            cells.append(np.zeros(2))
        cells[-1] += pair
    if cells[-1][0] < 0.05:
        last = cells.pop()
        cells[-1] += last
    return np.transpose(cells)


def index_terms(errors):
    weights = np.ones((12, 2)) * np.isfinite(errors[:, :2])
    weights[-3:, 0] *= 3
    first = np.nan_to_num(errors[:, :2])
    first -= (weights * first).sum(axis=0) / weights.sum(axis=0)
    total = weights.sum() * (0.5 * np.log((weights * first**2).sum() / weights.sum()) + 0.5)
    seen = np.flatnonzero(np.isfinite(errors[:, 2]))
    covariance = (0.3**2 + 0.2**2) / (1 - 0.4**2) * 0.4 ** np.abs(seen[:, None] - seen)
    precision = np.linalg.inv(covariance).sum(axis=0)
    log_q = precision @ errors[seen, 2] / precision.sum()
    return (
        total
        - stats.multivariate_normal.logpdf(errors[seen, 2] - log_q, cov=covariance)
        - seen.size * np.log(2 * np.pi) / 2
    )


def composition_terms(rows, likelihood):
    from scipy.special import gammaln

    rows = [[values[np.isfinite(o)] / values[np.isfinite(o)].sum() for values in (o, p)] for o, p in rows]
    if likelihood == "adjusted_lognormal":
        o, p = np.concatenate([(o[o > 0], p[o > 0]) for o, p in rows], axis=1)
        sigma = np.sqrt(np.mean(o * np.log(o / p) ** 2))
        return (np.log(sigma / np.sqrt(o)) + o * np.log(o / p) ** 2 / (2 * sigma**2)).sum()
    total = 0
    for o, p in rows:
        total -= gammaln(41) - gammaln(40 * o + 1).sum()
        if likelihood == "multinomial":
            total -= 40 * o @ np.log(p)
        else:
            total -= gammaln(80) - gammaln(120) + (gammaln(40 * o + 80 * p) - gammaln(80 * p)).sum()
    return total
