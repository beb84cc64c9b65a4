"""From an ASAP3 input file to a statistical model, with a list of what could not be carried over."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.errors import InputError
from jaxassess.formats.asap_file import BY_AGE, LOGISTIC, AsapFile, Curve, Fleet, Index, Penalty
from jaxassess.formats.written import by_age, import_record, keys_for, long_table
from jaxassess.io import grids
from jaxassess.io.results import Record

_UNSTATED_CV = 100.0
_WIDEST_SD = 10.0
"""On the log scale. It stands in for a lambda of zero, where our model needs some spread."""


def convert(source: Path, kind: str | None = None) -> Record:
    if kind not in (None, "statistical"):
        raise InputError(f"An ASAP file becomes a statistical model, not '{kind}'. Leave out --kind.")
    asap = AsapFile(source)
    if not any(fleet.catch[:, -1].any() for fleet in asap.fleets):
        raise InputError(f"{source}: every total catch is zero, so nothing sets the stock's scale.")
    if not (asap.maturity * (asap.counts_spawners or asap.spawning_weight))[[0, -1]].any(axis=1).all():
        raise InputError(
            f"{source}: no age is mature and has a weight in the first or last year. Check both."
        )
    writer = _Writer(asap)
    return import_record(writer.content(), writer.files, list(dict.fromkeys(writer.warnings)))


def _cv(stated: np.ndarray) -> np.ndarray:
    return np.where(stated > 0, stated, _UNSTATED_CV)


def _sd(penalty: Penalty) -> np.ndarray:
    """A lambda on a lognormal term acts as a change of its standard deviation."""
    with np.errstate(divide="ignore"):
        return np.minimum(np.sqrt(np.log1p(_cv(penalty.cv) ** 2) / penalty.weight), _WIDEST_SD)


def _prior(median: float, penalty: Penalty) -> dict[str, Any]:
    if not (penalty.weight > 0 and median > 0):
        return {}
    return {"prior": {"distribution": "lognormal", "median": median, "sd": float(_sd(penalty))}}


class _Writer:
    def __init__(self, asap: AsapFile) -> None:
        self.asap = asap
        self.files: dict[str, bytes] = {}
        self.warnings: list[str] = []
        self.rows: dict[str, list[tuple[Any, ...]]] = {name: [] for name in _HEADERS}
        self.fleet_keys = keys_for([fleet.name for fleet in asap.fleets], "fleet")
        self._tables: dict[bytes, float | str] = {}

    def content(self) -> dict[str, Any]:
        asap, ages = self.asap, self.asap.ages.size
        index_keys = keys_for([index.name for index in asap.indices], "index")
        content = {
            "kind": "statistical",
            "title": asap.title,
            "years": asap.years[[0, -1]].tolist(),
            "ages": [1, ages],
            "fbar_ages": asap.fbar_ages,
            "catch_equation": "baranov",
            "data": {},
            "biology": self._biology(),
            "recruitment": self._recruitment(),
            # The first age already has a recruitment deviation.
            "initial": {"estimated_ages": ages, "relative_numbers": {"fixed": [True] + [False] * (ages - 1)}},
            "compositions": {"ages": {"likelihood": "multinomial", "below": "drop", "above": "drop"}},
            "fleets": {
                key: self._fleet(key, each) for key, each in zip(self.fleet_keys, asap.fleets, strict=True)
            },
            "indices": {
                key: self._index(key, each) for key, each in zip(index_keys, asap.indices, strict=True)
            },
        }
        self.files |= {
            f"{name}.csv": long_table(_HEADERS[name], rows) for name, rows in self.rows.items() if rows
        }
        content["data"] = {name: f"{name}.csv" for name, rows in self.rows.items() if rows}
        self._list_the_rest()
        return content

    def _by_age(self, name: str, values: np.ndarray) -> float | str:
        """A matrix that several things point to is written once."""
        if (key := values.tobytes()) not in self._tables:
            self._tables[key] = by_age(self.files, name, self.asap.years, self.asap.ages, values)
        return self._tables[key]

    def _biology(self) -> dict[str, Any]:
        asap = self.asap
        maturity = asap.maturity
        spawning_weight = np.ones(maturity.shape) if asap.counts_spawners else asap.spawning_weight
        if maturity.max() > 1:
            maturity, spawning_weight = maturity / maturity.max(), spawning_weight * maturity.max()
            self.warnings.append("Maturity exceeds 1, so it is scaled down and spawning_weight is scaled up.")
        tables = {
            "natural_mortality": asap.mortality,
            "maturity": maturity,
            "weight": asap.stock_weight,
            "spawning_weight": spawning_weight,
        }
        named = {name: self._by_age(name, values) for name, values in tables.items()}
        return named | {"spawning_time": asap.spawning_time}

    def _spawners_per_recruit(self, year: int) -> float:
        asap = self.asap
        mortality = asap.mortality[year]
        alive = np.exp(mortality * (1 - asap.spawning_time) - np.cumsum(mortality))
        alive[-1] /= -np.expm1(-mortality[-1])
        return float(alive @ (asap.maturity[year] * (asap.counts_spawners or asap.spawning_weight[year])))

    def _recruitment(self) -> dict[str, Any]:
        asap, penalties, estimated = self.asap, self.asap.penalties, self.asap.estimated
        # ASAP states the curve on the last year's biology, and we on the first's.
        first, last, stated = self._spawners_per_recruit(0), self._spawners_per_recruit(-1), asap.steepness
        steepness = 1 / (1 + last / first * (1 - stated) / stated)
        if steepness <= 0.201:
            steepness = stated
            self.warnings.append(
                "The stock-recruit curve cannot sustain the first year's biology, and is changed."
            )
        elif abs(steepness - stated) > 1e-9:
            self.warnings.append(
                f"Steepness of {stated:g} on the last year's biology is {steepness:.4g} on the first year's."
            )
        recruits = asap.scale if asap.scale_is_recruits else asap.scale / last
        ssb0 = first * recruits * (5 - 1 / steepness) / (5 - 1 / stated)
        sigma = _sd(penalties["recruits"])
        section: dict[str, Any] = {
            "curve": "beverton_holt",
            "steepness": steepness,
            "sigma": sigma.tolist() if np.ptp(sigma) else float(sigma[0]),
            "bias_correction": False,
            "deviation_years": asap.years[[0, -1]].tolist(),
        }
        section |= {"sum_to_zero": True} if estimated["recruits"] else {"deviations": 0.0}
        if estimated["steepness"]:
            section["steepness"] = {
                "start": min(steepness, 0.99),
                **_prior(steepness, penalties["steepness"]),
            }
        if not estimated["scale"]:
            section["ssb0"] = ssb0
        elif prior := _prior(ssb0, penalties["scale"]):
            section["ssb0"] = prior
        if stated < 1 or estimated["steepness"]:
            self.warnings.append(
                "The first year's mean recruitment is the unfished level, where ASAP uses that "
                "year's spawners."
            )
        anchored = (
            penalties["steepness"].weight > 0 or penalties["scale"].weight > 0 or not estimated["scale"]
        )
        if estimated["steepness"] and anchored and abs(first / last - 1) > 1e-9:
            self.warnings.append(
                "Priors and fixed values of the stock-recruit curve are restated only at its start."
            )
        if estimated["recruits"] and not penalties["recruits"].weight > 0:
            self.warnings.append(
                f"Recruitment has a lambda of 0, for which a sigma of {_WIDEST_SD:g} stands in."
            )
        return section

    def _fleet(self, key: str, fleet: Fleet) -> dict[str, Any]:
        asap = self.asap
        at_age, total, weight = self._removals(fleet)
        self.rows["catch"] += [(year, key, value) for year, value in zip(asap.years, total, strict=True)]
        cv = _cv(fleet.fit.cv) if fleet.fit.weight == 1 else np.sqrt(np.expm1(_sd(fleet.fit) ** 2))
        if not fleet.fit.weight > 0:
            self.warnings.append(f"{fleet.name}: its catch has a lambda of 0, for which a huge CV stands in.")
        section: dict[str, Any] = {"label": fleet.name, "catch_cv": float(cv[0])}
        if np.ptp(cv):
            section["catch_cv"] = name = f"catch_cv_{key}.csv"
            self.files[name] = long_table(["year", "catch_cv"], list(zip(asap.years, cv, strict=True)))
        selected = self._selected(fleet)
        if selected[:, ~grids.within(asap.ages, fleet.ages)].any():
            self.warnings.append(
                f"{fleet.name}: ages {fleet.ages[0]}-{fleet.ages[1]} limit only its compositions. Its "
                "selectivity and its total catch cover the other ages too."
            )
        return section | {
            "weight": self._by_age(f"catch_weight_{key}", weight),
            "selectivity": self._blocks(fleet),
            "age_compositions": self._compositions("catch_at_age", key, fleet, at_age, selected),
        }

    def _removals(self, fleet: Fleet) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Numbers at age, total mass and weight at age, of landings and dead discards together."""
        if not fleet.discards[:, -1].any():
            if fleet.releases:
                self.warnings.append(
                    f"{fleet.name}: its released shares are dropped, and it has no discards."
                )
            return fleet.catch[:, :-1], fleet.catch[:, -1], fleet.catch_weight
        self.warnings.append(
            f"{fleet.name}: its discards are added to its landings, with the landings' CV and sample size. "
            "Released shares and release mortality are dropped."
        )
        parts, weights = (
            np.array([fleet.catch, fleet.discards]),
            np.array([fleet.catch_weight, fleet.discard_weight]),
        )
        # The ages may be only proportions, so each part is raised to its own total.
        mass = (parts[..., :-1] * weights).sum(axis=2, keepdims=True)
        numbers = parts[..., :-1] * parts[..., -1:] / np.where(mass > 0, mass, np.inf)
        at_age = numbers.sum(axis=0)
        mean = (numbers * weights).sum(axis=0) / np.where(at_age > 0, at_age, 1.0)
        complete = ((mass > 0) | (parts[..., -1:] == 0)).all(axis=0)
        if (at_age.any(axis=1) & ~complete[:, 0]).any():
            self.warnings.append(
                f"{fleet.name}: years with ages for only landings or discards have no composition."
            )
        return at_age * complete, parts[..., -1].sum(axis=0), np.where(at_age > 0, mean, fleet.catch_weight)

    def _lender(self, fleet: Fleet) -> int:
        """The first fleet with the same blocks in every year, which may be this one."""
        return next(
            at
            for at, other in enumerate(self.asap.fleets)
            if (other.block_of_year == fleet.block_of_year).all()
        )

    def _blocks(self, fleet: Fleet) -> Any:
        asap, lender = self.asap, self._lender(fleet)
        if asap.fleets[lender] is not fleet:
            return {"form": "fleet", "fleet": self.fleet_keys[lender]}
        used = {block for other in asap.fleets[:lender] for block in other.block_of_year.tolist()}
        blocks = []
        for start in np.flatnonzero(np.diff(fleet.block_of_year, prepend=-1)):
            block = int(fleet.block_of_year[start])
            if block in used and (asap.blocks[block].rows[:, 1] > 0).any():
                self.warnings.append(
                    f"{fleet.name}: selectivity block {block + 1} is estimated anew from "
                    f"{asap.years[start]}, "
                    "where ASAP shares it with its other uses."
                )
            used.add(block)
            curve = self._curve(fleet.name, asap.blocks[block], (1, asap.ages.size))
            blocks.append(({"first_year": int(asap.years[start])} if start else {}) | curve)
        return blocks if len(blocks) > 1 else blocks[0]

    def _selected(self, gear: Fleet | Index) -> np.ndarray:
        """By year and age, whether selectivity can be above zero."""
        asap = self.asap
        if isinstance(gear, Index) and gear.fleet >= 0:
            gear = asap.fleets[gear.fleet]
        curves = (
            [gear.curve] * asap.years.size
            if isinstance(gear, Index)
            else [asap.blocks[at] for at in gear.block_of_year]
        )
        every = np.ones(asap.ages.size, bool)
        return np.array(
            [(each.rows[:, :2] > 0).any(axis=1) if each.form == BY_AGE else every for each in curves]
        )

    def _curve(self, name: str, curve: Curve, ages: tuple[int, int]) -> dict[str, Any]:
        oldest = self.asap.ages.size
        if curve.form == BY_AGE:
            limits = {} if ages == (1, oldest) else {"ages": list(ages), "above": "zero"}
            return self._curve_by_age(name, curve.rows[ages[0] - 1 : ages[1]]) | limits
        prefixes = [""] if curve.form == LOGISTIC else ["rise_", "fall_"]
        keys = [prefix + part for prefix in prefixes for part in ("midpoint", "slope")]
        section: dict[str, Any] = {"form": "logistic" if curve.form == LOGISTIC else "double_logistic"}
        for key, (start, phase, weight, cv) in zip(keys, curve.rows, strict=True):
            value = float(1 / start if key.endswith("slope") else start)
            bounds = {"lower": min(1 / oldest, value)}
            if key.endswith("midpoint"):
                bounds = {"lower": min(0.0, value), "upper": max(float(oldest), value)}
            section[key] = (
                {"start": value, **bounds, **_prior(value, Penalty(weight, cv))} if phase > 0 else value
            )
        return section

    def _curve_by_age(self, name: str, rows: np.ndarray) -> dict[str, Any]:
        start, free = rows[:, 0], rows[:, 1] > 0
        if not free.any():
            return {"form": "fixed", "values": start.tolist()}
        start = np.where(free, np.where(start > 0, np.minimum(start, 1.0), 0.5), start)
        values: dict[str, Any] = {"upper": max(1.0, float(start.max()))}
        if not start[~free].any():
            free[np.argmax(start)], values = False, {}
            self.warnings.append(
                f"{name}: a selectivity has no age fixed above 0 to give its scale, so one is fixed."
            )
        section = {"form": "free", "values": {"start": start.tolist(), "fixed": (~free).tolist(), **values}}
        weight, sd = rows[free, 2], _sd(Penalty(np.maximum(rows[free, 2], 0.0), rows[free, 3]))
        if (weight > 0).any():
            if np.ptp(sd) == 0:
                return section | {"prior_sd": float(sd[0])}
            self.warnings.append(f"{name}: priors on its selectivity differ between ages, and are dropped.")
        return section

    def _compositions(
        self, table: str, key: str, gear: Fleet | Index, at_age: np.ndarray, selected: np.ndarray
    ) -> dict[str, Any]:
        asap, inside = self.asap, grids.within(self.asap.ages, gear.ages)
        fitted = np.flatnonzero((gear.sample_size > 0) & (at_age * selected)[:, inside].any(axis=1))
        if inside.sum() < 2 or not fitted.size:
            return {"use": False}
        for year in fitted:
            # In ASAP, fish seen where selectivity is zero add only a constant, but use up part of the sample.
            values = np.where(selected[year], at_age[year], np.nan)[inside]
            size = gear.sample_size[year] * (np.nansum(values) / at_age[year, inside].sum())
            self.rows[table] += [
                (asap.years[year], key, age, value, round(size, 10))
                for age, value in zip(asap.ages[inside], values, strict=True)
            ]
        return {"range": list(gear.ages)}

    def _index(self, key: str, index: Index) -> dict[str, Any]:
        asap, seen, kept = self.asap, index.values > 0, len(self.warnings)
        inside, selected = grids.within(asap.ages, index.ages), self._selected(index)
        self.rows["indices"] += [
            (year, key, value, cv)
            for year, value, cv in zip(
                asap.years[seen], index.values[seen], _cv(index.fit.cv)[seen], strict=True
            )
        ]
        section: dict[str, Any] = {
            "label": index.name,
            "use": index.use and bool((seen & selected[:, inside].any(axis=1)).any()),
            "units": "mass" if index.in_mass else "numbers",
            "timing": 0.5 if index.month == -1 else (index.month - 1) / 12,
            "sigma": "table",
            "likelihood_weight": float(index.fit.weight),
        }
        if index.month == -1:
            self.warnings.append(f"{index.name}: numbers at mid-year stand in for the year's mean.")
        elif index.month < 1:
            self.warnings.append(
                f"{index.name}: month {index.month:g} is before 1 January, as ASAP reads it. Is it a "
                "fraction of a year?"
            )
        if index.fleet >= 0:
            section["selectivity"] = {
                "form": "fleet",
                "fleet": self.fleet_keys[self._lender(asap.fleets[index.fleet])],
            }
        elif index.use or (index.curve.rows[:, 0] > 0).all() or index.curve.form == BY_AGE:
            section["selectivity"] = self._curve(index.name, index.curve, index.ages)
        weight = index.weight if index.in_mass else np.ones(index.weight.shape)
        own_ages = index.fleet < 0 and index.curve.form == BY_AGE
        if not (own_ages or inside.all()):
            weight, section["units"] = weight * inside, "mass"
            self.warnings.append(
                f"{index.name}: it is held to ages {index.ages[0]}-{index.ages[1]} by weights of zero "
                "at the others, "
                'and so has units = "mass".'
            )
        if section["units"] == "mass":
            section["weight"] = self._by_age(f"index_weight_{key}", weight)
        if not asap.estimated["catchability"] and index.catchability > 0:
            section["catchability"] = index.catchability
            if not own_ages:
                self.warnings.append(
                    f"{index.name}: catchability is fixed, but our logistic curves do not peak at 1."
                )
        at_age = index.at_age * seen[:, None]
        if index.ages_in_mass:
            at_age = at_age / np.where(index.weight > 0, index.weight, np.inf)
        compositions = self._compositions("index_at_age", key, index, at_age, selected)
        section["age_compositions"] = compositions | ({} if index.fits_ages else {"use": False})
        if index.ages_in_mass and "use" not in section["age_compositions"]:
            self.warnings.append(f"{index.name}: its compositions in mass are converted to numbers.")
        if not section["use"]:
            del self.warnings[kept:]
            self.warnings += [
                f"{index.name} has no values or selects no fish, and is switched off."
            ] * index.use
        return section

    def _list_the_rest(self) -> None:
        asap, estimated = self.asap, self.asap.estimated
        penalised = {
            "f": "the first year's F",
            "f_steps": "yearly steps in F",
            "numbers": "the first year's numbers",
            "catchability": "catchability",
        }
        for key, what in penalised.items():
            if estimated[key] and (asap.penalties[key].weight > 0).any():
                self.warnings.append(f"The penalty on {what} is dropped.")
            if not estimated[key] and key != "catchability":
                self.warnings.append(f"ASAP holds {what} fixed, and this model does not.")
        notes = {
            "The random walk in catchability is dropped: catchability is constant.": estimated[
                "catchability_steps"
            ],
            "Mean F is a plain mean, not weighted by numbers or biomass.": asap.fbar_weighting != 1,
            "The flag to ignore guesses is dropped: the file's values are used.": asap.ignores_guesses,
            "The projections are not imported. Use jaxassess mse.": asap.projects,
            "The MCMC settings are not imported. Use jaxassess sample.": asap.samples,
            "Phases, starting values other than selectivity's, and the penalty on F above "
            f"{asap.max_f:g} are "
            "dropped. The objective differs from ASAP's by a constant, and units are taken as "
            "thousands, kg and tonnes.": True,
        }
        self.warnings += [text for text, applies in notes.items() if applies]


_HEADERS = {
    "catch": ["year", "fleet", "catch"],
    "catch_at_age": ["year", "fleet", "age", "value", "sample_size"],
    "indices": ["year", "index", "value", "cv"],
    "index_at_age": ["year", "index", "age", "value", "sample_size"],
}
