"""From an ASAP3 input file to a statistical model with the same optimum, and a note of what differs."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.arrays import Array, Bool, Float
from jaxassess.errors import InputError
from jaxassess.formats import asap_file
from jaxassess.formats.asap_file import AsapFile, Curve, Errors, Fleet, Guess, Index, Observed
from jaxassess.formats.written import by_age, import_record, keys_for, long_table
from jaxassess.io import grids
from jaxassess.io.results import Record
from jaxassess.population.survival import unfished_spawners_per_recruit

# ASAP's own constants.
_CATCH_OFFSET = 1e-5
_MAX_F_PENALTY = 1000.0
_MAX_STEP = 15.0
"""The limit of a deviation on the log scale."""

_NO_PRIOR_SD = 1e6
_HEADERS = {
    "catch": ["year", "fleet", "catch"],
    "discards": ["year", "fleet", "discards"],
    "catch_at_age": ["year", "fleet", "age", "value", "sample_size"],
    "discards_at_age": ["year", "fleet", "age", "value", "sample_size"],
    "indices": ["year", "index", "value", "cv"],
    "index_at_age": ["year", "index", "age", "value", "sample_size"],
}


def convert(source: Path, kind: str | None = None) -> Record:
    if kind not in (None, "statistical"):
        raise InputError(f"An ASAP file becomes a statistical model, not '{kind}'. Leave out --kind.")
    asap = AsapFile(source)
    if not any(fleet.landings.total.any() for fleet in asap.fleets):
        raise InputError(f"{source}: every total catch is zero, so nothing sets the stock's scale.")
    if not (asap.maturity * asap.spawning_weight)[[0, -1], 1:].any(axis=1).all():
        raise InputError(
            f"{source}: no age above 1 is mature and has a weight in the first or last year. Check both."
        )
    writer = _Writer(asap)
    content, warnings = writer.content(), list(dict.fromkeys(writer.warnings))
    heading = {"title": asap.title, "note": " ".join(["Imported from ASAP.", *warnings])}
    return import_record(heading | content, writer.files, warnings)


def _sd(errors: Errors) -> np.ndarray:
    """On the log scale. A lambda acts as a change of the standard deviation, which is infinite for 0."""
    with np.errstate(divide="ignore"):
        return np.sqrt(np.log1p(errors.cv**2) / np.maximum(errors.weight, 0.0))


def _setting(guess: Guess, **bounds: Any) -> Any:
    """An estimable value. Its prior is lognormal about the guess, or normal for steps, whose guess is 0."""
    value = guess.value.tolist()
    if guess.phase <= 0:
        return value
    start = np.clip(value, bounds.get("lower", -np.inf), bounds.get("upper", np.inf)).tolist()
    setting = {"start": start, "phase": int(guess.phase)} | bounds
    if guess.errors.weight > 0:
        prior = {"distribution": "lognormal", "median": value}
        prior = prior if value else {"distribution": "normal", "mean": 0.0}
        setting["prior"] = prior | {"sd": float(_sd(guess.errors))}
    return setting


def _bounded(guess: Guess, log_limits: tuple[float, float]) -> Any:
    lower, upper = np.exp(log_limits).tolist()
    return _setting(guess, lower=lower, upper=upper)


def _is_free(guess: Guess) -> bool:
    return guess.phase > 0 and not guess.errors.weight > 0


class _Writer:
    def __init__(self, asap: AsapFile) -> None:
        self.asap = asap
        self.files: dict[str, bytes] = {}
        self.warnings: list[str] = []
        self.rows: dict[str, list[tuple[Any, ...]]] = {name: [] for name in _HEADERS}
        self.fleet_keys = keys_for([fleet.name for fleet in asap.fleets], "fleet")
        self._tables: dict[bytes, float | str] = {}
        self._first_uses: dict[int, dict[str, Any]] = {}

    def content(self) -> dict[str, Any]:
        asap = self.asap
        index_keys = keys_for([index.name for index in asap.indices], "index")
        content = {
            "kind": "statistical",
            "years": asap.years[[0, -1]].tolist(),
            "ages": [1, asap.ages.size],
            "fbar_ages": asap.fbar_ages,
            "fbar_weighting": ("equal", "numbers", "biomass")[asap.fbar_weighting - 1],
            "catch_equation": "baranov",
            "max_f": min(max(asap.max_f, 3.0), 10.0),
            "high_f": {"above": asap.max_f, "penalty": _MAX_F_PENALTY},
            "data": {},
            "biology": self._biology(),
            "recruitment": self._recruitment(),
            "initial": self._initial(),
            "compositions": {"ages": {"likelihood": "multinomial", "below": "drop", "above": "drop"}},
            "fleets": dict(zip(self.fleet_keys, map(self._fleet, self.fleet_keys, asap.fleets), strict=True)),
            "indices": dict(zip(index_keys, map(self._index, index_keys, asap.indices), strict=True)),
        }
        content["data"] = tables = {name: f"{name}.csv" for name, rows in self.rows.items() if rows}
        self.files |= {file: long_table(_HEADERS[name], self.rows[name]) for name, file in tables.items()}
        left_out = {
            "The file ignores its guesses. As in ASAP, fixed values are the middle of their bounds, but for first-year "
            "numbers and the unfished level.": asap.ignores_guesses,
            "The projections are not imported. Use jaxassess mse.": asap.projects,
            "The MCMC settings are not imported. Use jaxassess sample.": asap.samples,
            "The objective differs from ASAP's by a constant. Units are taken as thousands, kg and tonnes.": True,
        }
        self.warnings += [text for text, applies in left_out.items() if applies]
        return content

    def _by_age(self, name: str, values: Float[Array, "year age"]) -> float | str:
        """A matrix that several things point to is written once."""
        if (key := values.tobytes()) not in self._tables:
            self._tables[key] = by_age(self.files, name, self.asap.years, self.asap.ages, values)
        return self._tables[key]

    def _by_year(self, name: str, key: str, values: Float[Array, " year"]) -> float | str:
        if not np.ptp(values):
            return float(values[0])
        file = f"{name}_{key}.csv"
        self.files[file] = long_table(["year", name], list(zip(self.asap.years, values, strict=True)))
        return file

    def _biology(self) -> dict[str, Any]:
        asap = self.asap
        excess = max(asap.maturity.max(), 1.0)
        if excess > 1:
            self.warnings.append("Maturity exceeds 1, so it is scaled down and spawning_weight is scaled up.")
        tables = {
            "natural_mortality": asap.mortality,
            "maturity": asap.maturity / excess,
            "weight": asap.stock_weight,
            "spawning_weight": asap.spawning_weight * excess,
        }
        named = {name: self._by_age(name, values) for name, values in tables.items()}
        return named | {"spawning_time": asap.spawning_time}

    def _recruitment(self) -> dict[str, Any]:
        asap, scale, steepness = self.asap, self.asap.scale, self.asap.steepness
        if asap.scale_is_recruits:
            fecundity = asap.maturity[-1] * asap.spawning_weight[-1]
            per_recruit = unfished_spawners_per_recruit(asap.mortality[-1], fecundity, asap.spawning_time)
            scale = scale._replace(value=scale.value * per_recruit)
        weight, sigma = float(asap.recruits.errors.weight), np.sqrt(np.log1p(asap.recruits.errors.cv**2))
        if _is_free(asap.recruits) and _is_free(steepness) and not asap.numbers.errors.weight > 0:
            steepness = steepness._replace(phase=-1)
            self.warnings.append("Steepness is fixed: with a lambda of 0 on recruits, nothing informs it.")
        section = {
            "curve": "beverton_holt",
            "steepness": _setting(steepness, lower=0.20001, upper=1.0),
            "ssb0": _setting(scale),
            "biology": "last_year",
            "sigma": sigma.tolist() if np.ptp(sigma) else float(sigma[0]),
            "bias_correction": False,
            "deviation_years": asap.years[[0, -1]].tolist(),
        }
        if asap.recruits.phase <= 0:
            return section | {"deviations": 0.0}
        section["deviations"] = {"phase": asap.recruits.phase}
        section |= {"sum_to_zero": True, "likelihood_weight": weight}
        if weight == 0:
            section["deviations"] |= {"lower": -_MAX_STEP, "upper": _MAX_STEP}
            self.warnings.append("Recruitment has a lambda of 0, so its CV serves only in projections.")
        # One of ASAP's "likelihood constants" is the log of expected recruitment, which is no constant.
        return section | ({"log_mean_penalty": weight} if asap.uses_constants else {})

    def _initial(self) -> dict[str, Any]:
        asap, (guess, phase, errors) = self.asap, self.asap.numbers
        numbers = {"start": guess[1:].tolist(), "phase": phase}
        if phase <= 0:
            return {"numbers": numbers["start"]}
        if errors.weight > 0:
            centre = {"log_mean_penalty": float(errors.weight)}
            centre = centre if asap.starts_near_equilibrium else {"prior_median": guess.tolist()}
            return {"numbers": numbers, "prior_sd": float(_sd(errors))} | centre
        seen = [each.landings for each in asap.fleets] + [each.observed for each in asap.indices if each.use]
        oldest = max(each.ages[1] for each in seen)
        if oldest < asap.ages.size and asap.steepness.phase <= 0 and asap.steepness.value == 1:
            numbers["fixed"] = (asap.ages[1:] > oldest).tolist()
            self.warnings.append(
                f"No data cover ages above {oldest}. As in ASAP, their first-year numbers stay at the guesses."
            )
        return {"numbers": numbers}

    def _fleet(self, key: str, fleet: Fleet) -> dict[str, Any]:
        asap, landings = self.asap, fleet.landings
        self.rows["catch"] += zip(asap.years, [key] * asap.years.size, landings.total, strict=True)
        selected, discards = self._selected(fleet), fleet.discards
        kept = selected & (fleet.released < 1)
        dying = selected & (fleet.released * fleet.release_mortality > 0)
        section = {
            "label": fleet.name,
            "catch_cv": self._by_year("catch_cv", key, landings.errors.cv),
            "catch_offset": _CATCH_OFFSET,
            "likelihood_weight": float(landings.errors.weight),
            "ages": list(landings.ages),
            "weight": self._by_age(f"catch_weight_{key}", landings.weight),
            **self._fishing(fleet),
            "selectivity": self._blocks(key, fleet),
            "age_compositions": self._compositions("catch_at_age", key, landings, kept),
        }
        if ((discards.total > 0) & ~dying.any(axis=1)).any():
            self.warnings.append(
                f"{fleet.name}: it has discards in years when no released fish die. As in ASAP, they have no effect."
            )
        if fleet.released.any():
            section["discards"] = {
                "released": self._by_age(f"released_{key}", fleet.released),
                "mortality": fleet.release_mortality,
                "weight": self._by_age(f"discard_weight_{key}", discards.weight),
                "likelihood_weight": float(discards.errors.weight),
                "age_compositions": self._compositions("discards_at_age", key, discards, dying),
            }
        if (fitted := dying.any(axis=1)).any():
            section["discards"]["cv"] = self._by_year("cv", f"discards_{key}", discards.errors.cv)
            self.rows["discards"] += [
                (asap.years[at], key, discards.total[at]) for at in np.flatnonzero(fitted)
            ]
        return section

    def _fishing(self, fleet: Fleet) -> dict[str, Any]:
        """F as a first value and yearly steps, unless nothing would tell that from a free F in each year."""
        idle = (fleet.landings.total == 0) & ((fleet.discards.total == 0) | ~fleet.released.any(axis=1))
        if _is_free(fleet.first_f) and _is_free(fleet.f_steps) and not idle.any():
            return {}
        first = _bounded(fleet.first_f, asap_file.LOG_F_LIMITS)
        steps = _setting(fleet.f_steps, lower=-_MAX_STEP, upper=_MAX_STEP)
        if idle.any():
            self.warnings.append(
                f"{fleet.name}: as in ASAP, a catch of zero is fitted as {_CATCH_OFFSET:g} with limits on F, which "
                "can pull the estimates. For no fishing in those years, remove its first_f and f_steps."
            )
        if idle.any() and _is_free(fleet.f_steps):
            # Amid years of zero catch F falls without limit and cannot be estimated, so it is held far down.
            amid = idle & np.append(False, idle[:-1]) & np.append(idle[1:], True)
            limit = _MAX_STEP * np.where(amid[1:] | amid[:-1], 4, 1)
            start = np.diff(-_MAX_STEP * (idle + 2 * amid))
            arrays = {"start": start, "fixed": amid[1:], "lower": -limit, "upper": limit}
            steps |= {name: values.tolist() for name, values in arrays.items()}
            if idle[0] and fleet.first_f.phase > 0:
                first["start"] = first["lower"]
        return {"first_f": first, "f_steps": steps}

    def _blocks(self, key: str, fleet: Fleet) -> Any:
        """A block's first use states its curve, and the later ones refer to that."""
        asap, blocks = self.asap, []
        for place, start in enumerate(np.flatnonzero(np.diff(fleet.block_of_year, prepend=-1)), 1):
            block = int(fleet.block_of_year[start])
            curve = self._first_uses.get(block) or self._curve(asap.blocks[block], (1, asap.ages.size), fleet)
            self._first_uses.setdefault(block, {"form": "fleet", "fleet": key, "block": place})
            blocks.append(({"first_year": int(asap.years[start])} if start else {}) | curve)
        return blocks if len(blocks) > 1 else blocks[0]

    def _selected(self, gear: Fleet | Index) -> Bool[Array, "year age"]:
        """Whether selectivity can be above zero."""
        asap = self.asap
        if isinstance(gear, Index) and gear.fleet >= 0:
            gear = asap.fleets[gear.fleet]
        curves = [gear.curve] if isinstance(gear, Index) else [asap.blocks[at] for at in gear.block_of_year]
        every = np.ones(asap.ages.size, bool)
        rows = [
            (each.rows[:, :2] > 0).any(axis=1) if each.form == asap_file.BY_AGE else every for each in curves
        ]
        return np.broadcast_to(rows, asap.mortality.shape)

    def _curve(self, curve: Curve, ages: tuple[int, int], gear: Fleet | Index) -> dict[str, Any]:
        oldest = self.asap.ages.size
        if curve.form == asap_file.BY_AGE:
            limits = {} if ages == (1, oldest) else {"ages": list(ages), "above": "zero"}
            return self._curve_by_age(curve.rows[ages[0] - 1 : ages[1]], gear) | limits
        prefixes = [""] if curve.form == asap_file.LOGISTIC else ["rise_", "fall_"]
        keys = [prefix + part for prefix in prefixes for part in ("midpoint", "slope")]
        section = {
            "form": "logistic" if curve.form == asap_file.LOGISTIC else "double_logistic",
            "peak_at_one": True,
        }
        for key, (start, phase, weight, cv) in zip(keys, curve.rows, strict=True):
            errors = Errors.stated(weight * (start > 0), cv)
            if key.endswith("slope"):
                section[key] = _setting(Guess(1 / start, phase, errors), lower=1 / oldest)
            else:
                section[key] = _setting(Guess(start, phase, errors), lower=0.0, upper=float(oldest))
        return section

    def _curve_by_age(self, rows: Float[Array, "age 4"], gear: Fleet | Index) -> dict[str, Any]:
        start, free = rows[:, 0], rows[:, 1] > 0
        if not free.any():
            return {"form": "fixed", "values": start.tolist()}
        start = np.where(free, np.where(start > 0, np.minimum(start, 1.0), 0.5), start)
        sd = _sd(Errors.stated(rows[:, 2] * free, rows[:, 3]))
        section: dict[str, Any] = {"form": "free"}
        values = {"start": start.tolist(), "upper": 1.0, "phase": int(rows[free, 1].min())}
        if np.isfinite(sd).any():
            section["prior_sd"] = np.minimum(sd, _NO_PRIOR_SD).tolist()
        if not start[~free].any():
            scale = [gear.catchability] if isinstance(gear, Index) else [gear.first_f, gear.f_steps]
            if "prior_sd" in section or not all(map(_is_free, scale)):
                section["hold_reference"] = False
            else:
                free[np.argmax(start)] = False
                del values["upper"]
                self.warnings.append(f"{gear.name}: a selectivity has no age fixed above 0, so one is fixed.")
        return section | {"values": values | {"fixed": (~free).tolist()}}

    def _compositions(
        self, table: str, key: str, observed: Observed, possible: Bool[Array, "year age"]
    ) -> dict[str, Any]:
        asap, inside = self.asap, grids.within(self.asap.ages, observed.ages)
        at_age, sampled = np.maximum(observed.at_age, 0.0), (observed.total > 0) & (observed.sample_size > 0)
        fitted = np.flatnonzero(sampled & (at_age * possible)[:, inside].any(axis=1))
        if inside.sum() < 2 or not fitted.size:
            return {"use": False}
        if (observed.at_age[fitted][:, inside] < 0).any():
            self.warnings.append(
                f"{table}.csv: negative values of {key} are taken as zero. ASAP fits them as they are."
            )
        for year in fitted:
            # In ASAP, fish seen where none are expected add only a constant, but use up part of the sample.
            values = np.where(possible[year], at_age[year], np.nan)[inside]
            size = observed.sample_size[year] * (np.nansum(values) / at_age[year, inside].sum())
            self.rows[table] += [
                (asap.years[year], key, age, value, round(size, 10))
                for age, value in zip(asap.ages[inside], values, strict=True)
            ]
        return {"range": list(observed.ages)}

    def _index(self, key: str, index: Index) -> dict[str, Any]:
        asap, observed, kept = self.asap, index.observed, len(self.warnings)
        seen, selected = observed.total > 0, self._selected(index)
        self.rows["indices"] += [
            (asap.years[at], key, observed.total[at], observed.errors.cv[at]) for at in np.flatnonzero(seen)
        ]
        section: dict[str, Any] = {
            "label": index.name,
            "use": index.use and bool(selected[seen][:, grids.within(asap.ages, observed.ages)].any()),
            "units": "mass" if index.in_mass else "numbers",
            "timing": [0.0, 1.0] if index.month == -1 else (index.month - 1) / 12,
            "ages": list(observed.ages),
            "sigma": "table",
            "likelihood_weight": float(observed.errors.weight),
        }
        if 0 <= index.month < 1:
            self.warnings.append(
                f"{index.name}: month {index.month:g} is before 1 January, as ASAP reads it. Is it a "
                "fraction of a year?"
            )
        if index.in_mass or index.ages_in_mass:
            section["weight"] = self._by_age(f"index_weight_{key}", observed.weight)
        first, steps = index.catchability, index.catchability_steps
        # A closed form serves unless catchability walks, is held, or may reach ASAP's upper limit.
        if observed.errors.weight > 0 and (steps.phase > 0 or not _is_free(first) or first.value > 10):
            section["catchability"] = _bounded(first, asap_file.LOG_Q_LIMITS)
            section |= {"catchability_steps": _setting(steps)} if steps.phase > 0 else {}
        if index.fleet >= 0:
            section["selectivity"] = {"form": "fleet", "fleet": self.fleet_keys[index.fleet]}
        elif index.use or (index.curve.rows[:, 0] > 0).all() or index.curve.form == asap_file.BY_AGE:
            section["selectivity"] = self._curve(index.curve, observed.ages, index)
        if index.ages_in_mass:
            selected = selected & (observed.weight > 0)
        compositions = self._compositions("index_at_age", key, observed, selected)
        compositions |= {"units": "mass"} if index.ages_in_mass else {}
        section["age_compositions"] = compositions | ({} if index.fits_ages else {"use": False})
        if not section["use"]:
            del self.warnings[kept:]
            if index.use:
                self.warnings.append(f"{index.name} has no values or selects no fish, and is switched off.")
        return section
