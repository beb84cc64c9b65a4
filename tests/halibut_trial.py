"""One trial as a plain loop over the halibut paper's equations, whose numbers are in the comments.

It shares only the fit's estimates and the random numbers with the package.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import optimize
from support import MODELS

M, MAX_F = 0.2, 3.0
OVERRUNS = [1.27, 1.22, 1.27, 1.42, 1.32]
# The time of year, the first year of the two-year blocks, and the last age that varies.
SURVEYS = {"can_fall": (0.75, 1996, 11), "can_spring": (0.25, 1996, 8), "eu": (0.5, 1995, 11)}
WEIGHT, MATURITY = (
    pd.read_csv(MODELS / f"halibut/{name}.csv", index_col=0) for name in ("weight", "maturity")
)


def mod_free(tac, indices, year):
    slopes = []
    for series in indices.values():
        years = [each for each in range(year - 6, year - 1) if np.isfinite(series.get(each, np.nan))]
        slopes.append(np.polyfit(np.array(years) - year, np.log([series[each] for each in years]), 1)[0])
    slope = np.mean(slopes)
    return tac * (1 + (1.0 if slope >= 0 else 1.25) * slope)


def older(alive):
    return np.r_[0.0, alive[:-2], alive[-2:].sum()]  # 8, 9


def two_year_block(year, first):
    return (year - first) // 2 - (2009 - first) // 2


def scaa_trial(data, noise, run):
    """Spawning biomass, catch, and the number of ages whose catch was capped, by year."""
    ages, sigma_r = (
        np.arange(21),
        np.sqrt((data.recruitment_deviation.sel(year=slice(1976, 2004)) ** 2).mean().item()),
    )
    k, r0, base = data.unfished_ssb.item(), data.unfished_recruits.item(), data.base_selectivity.values[0]
    indices = {name: data.index_observed.sel(index=name).to_series().to_dict() for name in SURVEYS}
    rho = data.index_autocorrelation.values
    errors = np.log(data.index_observed / data.index_predicted).values
    errors = np.r_[rho[0] * errors[-2, 0], errors[-1, 1:]]  # 25
    start = np.exp(sigma_r * noise.start[:, run])  # 1
    n, tac, rows = np.r_[0.0, data.survivors.values], 16_000.0, []
    n[1:6] *= start[1:]
    for t, year in enumerate(range(2009, 2032)):
        w = WEIGHT.loc[1998 + noise.weight_pick[t, run]].values
        ssb = MATURITY.loc[1998 + noise.maturity_pick[t, run]].values * w @ n  # 11
        n[0] = 4 * 0.9 * r0 * ssb / (k * (1 - 0.9) + (5 * 0.9 - 1) * ssb) * np.exp(-(sigma_r**2) / 2)  # 10
        n[0] *= np.exp(sigma_r * noise.recruitment[t, run]) if t else start[0]
        tac = tac if year < 2011 else mod_free(tac, indices, year)
        wanted = tac * (OVERRUNS[noise.overrun_pick[t, run]] if year < 2011 else 1)  # 2
        omega = (
            2.0 * noise.fleet_variation[two_year_block(year, 1975), 0, :, run] * ((ages >= 5) & (ages <= 10))
        )
        s = base * np.exp(omega)  # 3
        uncapped = s * wanted / (w * n * np.exp(-M / 2) @ s)  # 5
        harvest = np.minimum(uncapped, 1 - np.exp(-MAX_F))
        caught = n * np.exp(-M / 2) * harvest  # 6
        for i, (name, (time, first, last)) in enumerate(SURVEYS.items()):
            omega = (
                0.5
                * noise.index_variation[two_year_block(year, first), i, :, run]
                * ((ages >= 1) & (ages <= last))
            )
            available = (
                w
                * data.index_selectivity.values[i]
                * np.exp(omega)
                @ (n * np.exp(-M * time) * (1 - harvest * time))
            )  # 16-19
            errors[i] = (
                rho[i] * errors[i] + np.nanmax(data.index_sd[:, i]) * noise.indices[t, i, run]
            )  # 14, 15
            indices[name][year] = data.catchability.values[i] * available * np.exp(errors[i])  # 13
        rows.append((ssb, caught @ w, (uncapped > harvest).sum()))
        n = older((n * np.exp(-M / 2) - caught) * np.exp(-M / 2))
    return np.transpose(rows)


def segmented(parents, recruits):
    """12, by least squares on the log scale: the plateau, the breakpoint and the residual sd."""

    def spread(bend):
        return np.log(recruits / np.minimum(parents / bend, 1)).var()

    def slope(log_bend):
        residuals = np.log(recruits / np.minimum(parents / np.exp(log_bend), 1))
        return (residuals - residuals.mean()) @ below

    edges, bends = np.sort(parents), list(parents)
    for low, high in pairwise(edges):
        below = parents <= low
        if slope(np.log(low)) * slope(np.log(high)) < 0:
            bends.append(np.exp(optimize.brentq(slope, np.log(low), np.log(high), xtol=1e-14)))
    bend = min(bends, key=spread)
    return np.exp(np.log(recruits / np.minimum(parents / bend, 1)).mean()), bend, np.sqrt(spread(bend))


def xsa_trial(data, noise, run):
    past = data.spawning_biomass
    plateau, bend, sigma_r = segmented(
        past.sel(year=slice(1975, 2004)).values, data.numbers.sel(year=slice(1976, 2005)).values[:, 0]
    )
    indices, surveys = {}, {}
    for name in SURVEYS:
        own = data.sel(index=[each for each in data["index"].values if each.startswith(name)])
        observed = own.index_observed.sum("index", min_count=1).to_series().dropna()
        residuals = np.log(observed / own.index_predicted.sum("index").to_series()[observed.index]).values
        log_q, residuals = residuals.mean(), residuals - residuals.mean()  # 20, 23
        rho = residuals[1:] @ residuals[:-1] / (residuals[:-1] @ residuals[:-1])  # 24
        sd = np.sqrt(np.mean((residuals - rho * np.r_[0, residuals[:-1]]) ** 2))  # 21, 22
        q = np.exp(log_q) * np.pad(own.catchability.values, (0, 20 - own.sizes["index"]))
        indices[name] = observed.to_dict()
        surveys[name] = [q, rho, sd, residuals[-1] * rho ** (2008 - observed.index[-1])]
    start = np.exp(sigma_r * noise.start[:, run])
    n, ssb, tac, rows = np.r_[0.0, data.survivors.values], past.values[-1], 16_000.0, []
    n[1:5] *= start[1:]
    for t, year in enumerate(range(2009, 2032)):
        n[0] = plateau * min(ssb / bend, 1) * (np.exp(sigma_r * noise.recruitment[t, run]) if t else start[0])
        w = WEIGHT.loc[1998 + noise.weight_pick[t, run]].values[1:]
        ssb = MATURITY.loc[1998 + noise.maturity_pick[t, run]].values[1:] * w @ n
        tac = tac if year < 2011 else mod_free(tac, indices, year)
        wanted = tac * (OVERRUNS[noise.overrun_pick[t, run]] if year < 2011 else 1)
        s = data.f.sel(year=1996 + noise.selectivity_pick[t, run]).values
        s = s / s.max()  # 4

        def miss(f, s=s, w=w, n=n, wanted=wanted):
            return w * n @ (f * s / (M + f * s) * (1 - np.exp(-M - f * s))) - wanted

        f = MAX_F if miss(MAX_F) < 0 else optimize.brentq(miss, 0, MAX_F, xtol=1e-15)
        for i, (name, (time, _, _)) in enumerate(SURVEYS.items()):
            q, rho, sd, error = surveys[name]
            surveys[name][3] = error = rho * error + sd * noise.indices[t, i, run]
            indices[name][year] = q @ (n * np.exp(-(M + f * s) * time)) * np.exp(error)
        rows.append((ssb, miss(f) + wanted, f == MAX_F))
        n = older(n * np.exp(-M - f * s))
    return np.transpose(rows)
