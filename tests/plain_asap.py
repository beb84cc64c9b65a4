"""ASAP3's objective in plain NumPy, less its constants. It shares no code with the package.

A file is a dict of its items, as in `formats/test_asap.py`. Parameters have a last axis of trials, so that one
pass with complex steps gives the whole gradient.
"""

import numpy as np
from scipy.optimize import minimize

PHASES = ("f", "f_steps", "recruits", "numbers", "q", "q_steps", "scale", "steepness")
ROWS_OF_FORM = {1: slice(None, -6), 2: slice(-6, -4), 3: slice(-4, None)}


def lognormal(residual, weight, cv):
    """Summed over all axes but the trials."""
    terms = (np.asarray(weight) / (2 * np.log1p(np.square(cv))))[..., None] * residual**2
    return terms.reshape(-1, terms.shape[-1]).sum(axis=0)


def multinomial(observed, predicted, size, counted=True):
    shares = counted * observed / np.maximum(observed.sum(axis=1, keepdims=True), 1e-300)
    predicted = predicted / (predicted.sum(axis=1, keepdims=True) + 1e-100)
    return -np.einsum("y,ya,yat->t", size, shares, np.log(np.where(predicted.real > 1e-15, predicted, 1e-15)))


def peak(values):
    return np.take_along_axis(values, values.real.argmax(axis=-2)[..., None, :], axis=-2)


class PlainAsap:
    def __init__(self, items):
        self.d = d = {name: np.asarray(values, dtype=float) for name, values in items.items()}
        years, _, ages, fleets, _, indices = items["sizes"]
        self.ages, self.used = np.arange(1, ages + 1), np.flatnonzero(d["use"])
        active = dict(zip(PHASES, d["phases"] > 0, strict=True))
        seen = d["indices"][:, :, 1] > 0
        steps = seen & (seen.cumsum(axis=1) > 1) & (d["use"] == 1)[:, None]
        self.forms = [*items["forms"], *items["index_forms"]]
        self.rows = [
            rows[ROWS_OF_FORM[form]]
            for form, rows in zip(self.forms, [*d["curves"], *d["index_curves"]], strict=True)
        ]
        # Start, whether estimated, and bounds.
        self.parameters = {
            "f": (np.log(d["f_guess"]), active["f"], -15, 2),
            "f_steps": (np.zeros((fleets, years - 1)), active["f_steps"], -15, 15),
            "recruits": (np.zeros(years - 1), active["recruits"], -15, 15),
            "numbers": (np.log(d["numbers_guess"][1:]), active["numbers"], -30, 30),
            "q": (np.log(d["q_guess"]), active["q"] & (d["use"] == 1), -30, 5),
            "q_steps": (np.zeros((indices, years)), active["q_steps"] & steps, -15, 15),
            "scale": (np.log(d["scale"]), active["scale"], -1, 200),
            "steepness": (d["steepness"], active["steepness"], 0.20001, 1),
        }
        for at, (form, rows) in enumerate(zip(self.forms, self.rows, strict=True)):
            self.parameters[at] = (rows[:, 0], rows[:, 1] > 0, 1e-8, 1 if form == 1 else ages)
        self.active = active
        self.start, self.free, self.lower, self.upper = (
            np.concatenate(
                [np.broadcast_to(each[part], each[0].shape).ravel() for each in self.parameters.values()]
            )
            for part in range(4)
        )

    def fit(self):
        """Spawning biomass, recruits, mean F, landings and dead discards at the optimum."""

        def with_gradient(x):
            with np.errstate(all="ignore"):  # A line search may try a point where the stock is gone.
                value = self.evaluate(x[:, None] + 1e-30j * np.eye(x.size))[0]
            return value[0].real, value.imag * 1e30

        bounds = np.column_stack([self.lower, self.upper])[self.free]
        options = {"ftol": 1e-14, "maxiter": 2000}
        x, scale = self.start[self.free], 1e-3
        # SLSQP starts from a unit Hessian, which suits the objective only once it is scaled down.
        best = minimize(
            lambda x: tuple(scale * each for each in with_gradient(x)),
            x,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            options=options,
        )
        assert best.success, best.message
        return {name: values[..., 0] for name, values in self.evaluate(best.x[:, None])[1].items()}

    def curve(self, at, values):
        if self.forms[at] == 1:
            return values
        rising = 1 / (1 + np.exp((values[0] - self.ages[:, None]) / values[1]))
        if self.forms[at] == 3:
            rising = rising / (1 + np.exp((self.ages[:, None] - values[2]) / values[3]))
        return rising / peak(rising)

    def evaluate(self, x):
        d, p, ages = self.d, {}, self.ages
        flat = np.tile(self.start[:, None], x.shape[1]).astype(x.dtype)
        flat[self.free] = x
        for name, (start, *_) in self.parameters.items():
            p[name], flat = flat[: start.size].reshape(*start.shape, -1), flat[start.size :]
        curves = np.array([self.curve(at, p[at]) for at in range(len(self.forms))])
        total = sum(
            lognormal(np.log(p[at][free] / rows[free, :1]), rows[free, 2], rows[free, 3])
            for at, rows in enumerate(self.rows)
            if (free := rows[:, 1] > 0).any()
        )

        selectivity = curves[d["block"].astype(int) - 1]
        contact = np.exp(np.concatenate([p["f"][:, None], p["f_steps"]], axis=1).cumsum(axis=1))
        contact = contact[:, :, None] * selectivity
        excess = peak(contact) - d["max_f"]
        total += 1000 * np.where(excess.real > 0, excess**2, 0).sum(axis=(0, 1, 2))
        released = d["released"][..., None]
        parts = contact * (1 - released), contact * released * d["release_mortality"][:, None, None, None]
        f = sum(parts).sum(axis=0)
        z = f + d["mortality"][..., None]
        weights = d["weights"][d["pointers"].astype(int) - 1][..., None]
        fecundity = d["maturity"][..., None] * weights[-2]
        spawning = fecundity * np.exp(-d["spawning"][1] * z)

        m = d["mortality"][-1]
        unfished = np.exp(m - m.cumsum()) / np.where(ages == ages[-1], 1 - np.exp(-m), 1)
        per_recruit = (unfished * np.exp(-d["spawning"][1] * m)) @ fecundity[-1]
        r0, h = np.exp(p["scale"]) / (1 if d["scale_is_recruits"] else per_recruit), p["steepness"]
        deviations = np.concatenate([p["recruits"], -p["recruits"].sum(axis=0, keepdims=True)])
        numbers, expected, ssb = np.zeros_like(z), np.zeros_like(deviations), np.zeros_like(deviations)
        numbers[0, 1:] = np.exp(p["numbers"])
        parents = (numbers[0] * spawning[0]).sum(axis=0)
        for year in range(len(z)):
            if year:
                alive = numbers[year - 1] * np.exp(-z[year - 1])
                numbers[year, 1:] = alive[:-1]
                numbers[year, -1] += alive[-1]
            expected[year] = 4 * h * r0 * parents / (r0 * per_recruit * (1 - h) + (5 * h - 1) * parents)
            numbers[year, 0] = expected[year] * np.exp(deviations[year])
            ssb[year] = parents = (numbers[year] * spawning[year]).sum(axis=0)
        mean_numbers = numbers * (1 - np.exp(-z)) / z

        masses = []
        for part, name in enumerate(("catch", "discards")):
            for at, (first, last) in enumerate(d["fleet_ages"].T):
                inside, table = (ages >= first) & (ages <= last), d[name][at]
                dead = parts[part][at] * mean_numbers
                masses.append((dead * weights[2 * at + part]).sum(axis=1))
                mass = (dead * weights[2 * at + part])[:, inside].sum(axis=1)
                residual = np.log((mass + 1e-5) / (table[:, -1:] + 1e-5))
                total += lognormal(residual, d[f"{name}_lambdas"][at], d[f"{name}_cv"][:, at])
                size = d[f"{name}_samples"][:, at] * (table[:, -1] > 0)
                counted = (d["released"][at] > 0)[:, inside] if part else True
                total += multinomial(table[:, :-1][:, inside], dead[:, inside], size, counted)

        for at in self.used:
            table, month, link = d["indices"][at], d["months"][at], int(d["links"][at])
            seen, inside = (
                table[:, 1] > 0,
                (ages >= d["index_ages"][0, at]) & (ages <= d["index_ages"][1, at]),
            )
            fish = mean_numbers if month == -1 else numbers * np.exp(-z * (month - 1) / 12)
            fish = fish * (selectivity[link - 1] if link > 0 else curves[len(d["forms"]) + at])
            mass = fish * d["weights"][int(d["index_weights"][at]) - 1][..., None]
            of_total, of_ages = ((mass if unit == 1 else fish)[seen][:, inside] for unit in d["units"][:, at])
            log_q = (p["q"][at] + p["q_steps"][at].cumsum(axis=0))[seen]
            residual = log_q + np.log(of_total.sum(axis=1) / table[seen, 1:2])
            total += lognormal(residual, d["index_lambdas"][at], table[seen, 2])
            if d["fit_ages"][at]:
                total += multinomial(table[seen, 3:-1][:, inside], of_ages, table[seen, -1])

        for name in ("f", "q", "scale"):
            total += lognormal(p[name] - self.parameters[name][0][..., None], *d[f"{name}_penalty"])
        for name in ("f_steps", "q_steps"):
            total += lognormal(p[name], *d[f"{name}_penalty"][..., None])
        total += lognormal(np.log(h / d["steepness"]), *d["steepness_penalty"])
        if self.active["recruits"]:
            total += lognormal(deviations, d["recruitment_lambda"], d["recruitment_cv"])
            total += d["constants"] * d["recruitment_lambda"] * np.log(expected).sum(axis=0)
        if self.active["numbers"]:
            centre = d["numbers_guess"][:, None]
            if d["numbers_flag"] == 1:
                centre = expected[0] * np.exp(z[0] - z[0].cumsum(axis=0))
                centre[-1] /= 1 - np.exp(-z[0, -1])
            total += lognormal(np.log(numbers[0] / centre), *d["numbers_penalty"])
            total += d["numbers_penalty"][0] * np.log(centre).sum(axis=0)

        first, last, weighting = d["f_report"].astype(int)
        share = [np.ones_like(z), numbers, numbers * weights[-1]][weighting - 1][:, first - 1 : last]
        fbar = (f[:, first - 1 : last] * share).sum(axis=1) / share.sum(axis=1)
        landings, discards = np.split(np.array(masses), 2)
        return total, {
            "ssb": ssb,
            "recruits": numbers[:, 0],
            "fbar": fbar,
            "landings": landings,
            "discards": discards,
        }
