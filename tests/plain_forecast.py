"""A short-term forecast as a plain loop, from a fit's stored arrays."""

from types import SimpleNamespace

import numpy as np
import tomli_w
from scipy.optimize import brentq

import jaxassess as ja


def write_forecast(folder, **content):
    path = folder / "forecast.toml"
    path.write_text(tomli_w.dumps({"kind": "forecast", "sensitivities": False} | content))
    return path


def forecast(folder, source, **content):
    return ja.forecast(write_forecast(folder, **content), source=source)


class Plain:
    """Means of the last three years, and the geometric mean of the last ten recruitments."""

    def __init__(self, fit):
        data, stock = fit.dataset, fit.summary["stock"]
        recent = data.isel(year=slice(-3, None))
        self.means = SimpleNamespace(
            **{
                name: recent[name].mean("year").to_numpy()
                for name in (
                    *("natural_mortality", "maturity", "stock_weight", "spawning_weight"),
                    *(
                        "f_before_spawning",
                        "m_before_spawning",
                        "landed_share",
                        "catch_weight",
                        "discard_weight",
                    ),
                )
            },
            pattern=(recent.effort * recent.selectivity).mean("year").to_numpy(),
        )
        self.recruits = np.exp(np.log(data.numbers[-10:, 0].to_numpy()).mean())
        self.survivors = data.survivors.to_numpy()
        self.is_pope, self.weighting = stock["catch_equation"] == "pope", fit.stock.structure.fbar_weighting
        ages = data.age.to_numpy()
        self.ages = (ages >= stock["fbar_ages"][0]) & (ages <= stock["fbar_ages"][1])
        self.last_f = fit.summary["quantities"]["fbar_final"]["estimate"]

    def year(self, survivors, multiplier, recruits=None):
        """`multiplier` is one number, or one for each fleet."""
        mean = self.means
        numbers = np.append(self.recruits if recruits is None else recruits, survivors)
        by_fleet, m = np.reshape(multiplier, (-1, 1)) * mean.pattern, mean.natural_mortality
        f = by_fleet.sum(axis=0)
        if self.is_pope:
            killed, f = by_fleet * numbers * np.exp(-m / 2), -np.log1p(-f)
            before = f * (mean.f_before_spawning > 0.5)
        else:
            killed, before = by_fleet / (f + m) * numbers * -np.expm1(-f - m), f * mean.f_before_spawning
        alive = numbers * np.exp(-f - m)
        spawners = numbers * np.exp(-before - m * mean.m_before_spawning)
        landings = (killed * mean.landed_share * mean.catch_weight).sum(axis=1)
        discards = (killed * (1 - mean.landed_share) * mean.discard_weight).sum(axis=1)
        weights = numbers * mean.stock_weight if self.weighting == "biomass" else np.ones(f.size)
        return {
            "fbar": np.average(f[self.ages], weights=weights[self.ages]),
            "catch": landings.sum() + discards.sum(),
            "landings": landings.sum(),
            "discards": discards.sum(),
            "by_fleet": landings,
            "ssb": spawners @ (mean.maturity * mean.spawning_weight),
            "survivors": np.append(alive[:-2], alive[-2:].sum()),
        }

    def outcome(self, survivors, multiplier):
        found = self.year(survivors, multiplier)
        return found | {"ssb_next": self.year(found["survivors"], multiplier)["ssb"]}

    def solved(self, survivors, measure, value):
        most = (0.9 if self.is_pope else 2.0) / self.means.pattern.sum(axis=0).max()
        root = brentq(lambda each: self.outcome(survivors, each)[measure] - value, 0, most, xtol=1e-14)
        return self.outcome(survivors, root)
