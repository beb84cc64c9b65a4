"""Reference points from a fit's history, by plain NumPy and SciPy."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import optimize
from support import arrays_of, by_name


def plain_points(fit, history, years, recent=None):
    """With no `recent` years, recruitment follows a Beverton-Holt curve."""
    facts, now = fit.summary["stock"], np.isin(fit.array("year"), years)
    is_pope, time = facts["catch_equation"] == "pope", facts["spawning_time"]
    by_fleet = history["effort"][:, :, None] * history["selectivity"]
    rate, landed = (
        each[now].sum(axis=1).mean(axis=0) for each in (by_fleet, by_fleet * history["catch_weight"])
    )
    m, weight = (history[name][now].mean(axis=0) for name in ("natural_mortality", "stock_weight"))
    fecundity = (history["maturity"] * history["spawning_weight"])[now].mean(axis=0)

    def per_recruit(k):
        z = m - np.log(1 - k * rate) if is_pope else m + k * rate
        alive = np.exp(-np.cumsum([0, *z[:-1]]))
        alive[-1] /= 1 - np.exp(-z[-1])
        exposed = np.exp(-m / 2) if is_pope else (1 - np.exp(-z)) / z
        # Under Pope's equations, these stocks spawn before the catch is taken.
        spawning = np.exp(-time * (m if is_pope else z))
        return (alive * exposed) @ (k * landed), (alive * spawning) @ fecundity, alive @ weight

    def settled(k):
        each = np.array(per_recruit(k))
        if recent is not None:
            return each * history["numbers"][np.isin(fit.array("year"), recent), 0].mean()
        h, r0, ssb0 = history["steepness"], history["unfished_recruits"][-1], history["unfished_ssb"][-1]
        return each * (4 * h * r0 * each[1] - ssb0 * (1 - h)) / ((5 * h - 1) * each[1])

    def slope(function, k):
        return function(k + 1e-20j)[0].imag / 1e-20

    def root(function):
        high = 0.1 / rate.max()
        while function(high) > 0:
            high *= 1.5
        return optimize.brentq(function, 0, high, xtol=1e-14)

    k = root(lambda k: slope(settled, k))
    return {
        "f_multiplier_msy": k,
        **dict(zip(["msy", "ssb_msy", "biomass_msy"], settled(k), strict=True)),
        "sustainable_catch": settled(1)[0],
        "ssb_over_ssb_msy": history["spawning_biomass"][now].mean() / settled(k)[1],
        "f_multiplier_max": root(lambda k: slope(per_recruit, k)),
        "f_multiplier_01": root(lambda k: slope(per_recruit, k) - 0.1 * slope(per_recruit, 0)),
        "f_multiplier_spr40": root(lambda k: per_recruit(k)[1] - 0.4 * per_recruit(0)[1]),
    }


def assert_points(fit, result, years, recent=None, errors=True):
    """Estimates, and standard errors by finite differences along each independent error of the fit."""
    expected = plain_points(fit, arrays_of(fit), years, recent)
    ours = result.quantities.loc[list(expected)]
    assert_allclose(ours["estimate"], list(expected.values()), rtol=1e-9)
    if not errors:
        assert ours["se"].isna().all()
        return

    stock, changes = map(by_name, fit.stock_errors)

    def moved(place, step):
        history = {name: stock[name] + step * each[place] for name, each in changes.items()}
        return np.array(list(plain_points(fit, history, years, recent).values()))

    count = len(changes["numbers"])
    slopes = [(moved(place, 1e-6) - list(expected.values())) / 1e-6 for place in range(count)]
    assert_allclose(ours["se"], np.linalg.norm(slopes, axis=0), rtol=1e-4)
