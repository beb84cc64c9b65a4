"""Rules on F in a plain loop over one simulation, on the truth of `simulated_stock`, with SciPy's root finder."""

import numpy as np
from kinds.every_option import CASES, OTHER_WEIGHT
from scipy.optimize import brentq
from simulated_stock import MATURITY, MORTALITY, WEIGHT, simulate

MODEL = CASES["stock"] | {"ages": [1, 6], "fbar_ages": [2, 4]}
PAST = simulate()
LAST_FBAR = PAST.f[-1, 1:4].mean()
SELECTIVITY = PAST.f[-1] / LAST_FBAR
MOST_F = MODEL["max_f"] / SELECTIVITY.max()
LANDED_WEIGHT = WEIGHT[-1] * [0.5, 0.8, 1, 1, 1, 1]
_LOGS = np.log(PAST.numbers[1:, 0])
MEAN_RECRUITS = np.exp(_LOGS.mean() + _LOGS.var() / 2)


def landings(numbers, f):
    z = f * SELECTIVITY + MORTALITY
    return (numbers * f * SELECTIVITY / z * (1 - np.exp(-z))) @ LANDED_WEIGHT


def spawners(numbers, f):
    before = 0.4 * f * SELECTIVITY + MORTALITY * MODEL["biology"]["m_before_spawning"]
    return (numbers * np.exp(-before) * MATURITY) @ OTHER_WEIGHT


def next_year(numbers, f, recruits=MEAN_RECRUITS):
    alive = numbers * np.exp(-f * SELECTIVITY - MORTALITY)
    return np.array([recruits, *alive[:4], alive[4:].sum()])


def root(room, most=MOST_F):
    """Where `room`, which falls as F rises, is used up."""
    return 0.0 if room(0.0) <= 0 else most if room(most) >= 0 else brentq(room, 0, most, xtol=1e-14)


def f_of(numbers, catch):
    return root(lambda f: catch - landings(numbers, f))


def escapement(numbers, level, most=MOST_F):
    return landings(numbers, root(lambda f: spawners(next_year(numbers, f), f) - level, most))


def hockey_stick(stated):
    """A rule gives a TAC and the share borrowed, from the forecast numbers, last TAC, year and perceived F."""

    def rule(numbers, last_tac, year, fbar):
        ends = [stated["limit"], stated["trigger"]], [stated["least_f"], stated["f"]]
        f = root(lambda f: np.interp(spawners(numbers, f), *ends) - f)
        tac, borrowed = landings(numbers, f), 0.0
        if spawners(numbers, f) > stated["trigger"]:
            borrowed = stated["borrowing"] if year % 2 else -stated["banking"]
            if last_tac > 0:
                tac = last_tac * np.clip(
                    tac / last_tac, 1 - stated["max_decrease"], 1 + stated["max_increase"]
                )
        most = escapement(numbers, stated["keep_above"])
        return min(tac, most), 0.0 if tac * (1 + borrowed) > most else borrowed

    return rule


def closed_loop(rule, recruits, factors, last_tac, fixed, data_lag, tac_years=1):
    """`factors` are each year's errors on numbers and on F, and `fixed` the TACs of the first years."""
    numbers, tac, owed = next_year(PAST.numbers[-1], LAST_FBAR), last_tac, 0.0
    entering, fs, quotas, rows = [], [LAST_FBAR], [], []
    for year, (born, (on_numbers, on_f)) in enumerate(zip(recruits, factors, strict=True)):
        numbers = np.append(born, numbers[1:])
        entering.append(numbers)
        first = max(year + 1 - data_lag, 0)
        excess = (on_f - 1) * fs[first] * SELECTIVITY[:-1]
        seen = np.append(MEAN_RECRUITS, entering[first][1:] * on_numbers * np.exp(-excess))
        for quota in quotas[first:]:
            seen = next_year(seen, f_of(seen, quota))
        if year < len(fixed):
            tac, borrowed = fixed[year], 0.0
        else:
            advised, borrowed = rule(seen, tac, year - len(fixed), on_f * fs[first])
            tac = tac if (year - len(fixed)) % tac_years else advised
        quotas.append(max(tac * (1 + borrowed) - owed, 0.0))
        owed += quotas[-1] - tac
        fs.append(f_of(numbers, quotas[-1]))
        rows.append((tac, landings(numbers, fs[-1]), spawners(numbers, fs[-1]), fs[-1]))
        numbers = next_year(numbers, fs[-1])
    return dict(zip(("tac", "catch", "ssb", "fbar"), np.transpose(rows), strict=True))


def equilibrium(f):
    """Numbers at mean recruitment, in closed form."""
    z = f * SELECTIVITY + MORTALITY
    numbers = MEAN_RECRUITS * np.exp(z - np.cumsum(z))
    return np.append(numbers[:-1], numbers[-1] / -np.expm1(-z[-1]))
