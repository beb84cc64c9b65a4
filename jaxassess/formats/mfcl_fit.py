"""What MULTIFAN-CL's files say about a fitted stock. Numbers are in thousands, weights in kg."""

import re
from pathlib import Path

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError
from jaxassess.formats.mfcl_files import Block, MfclFile, open_files

# The heading of each needed section as messages give it, and a pattern for its spellings.
_REPORT = {
    "Number of time periods": r"(number|no\.?) of time periods",
    "Year 1": r"year 1|first year.*",
    "Number of regions": r"(number|no\.?) of regions",
    "Number of age classes": r"(number|no\.?) of age ?classes",
    "Number of recruitments per year": r"(number|no\.?) of recruitments? (periods )?per year",
    "Number of fisheries": r"(number|no\.?) of fisheries",
    "Region for each fishery": r"regions? (for|of) each fishery",
    "Mean weights at age": r"mean weights? at age.*",
    "Natural mortality at age": r"natural mortality (at|by) age.*",
    "Selectivity by age class": r"selectivity (by|at) age.*",
    "Fishing mortality by age class, year and region": r"fishing mortality (by|at) age.*region.*",
    "Population number by age, year and region": r"population numbers? (by|at) age.*",
    "alpha = ... beta = ...": r"alpha ?=.*beta ?=.*",
}
_PARAMETERS = {"age flags": r"age[ _]flags", "percent maturity": r"percent maturity|maturity at age"}
_CATCH = {"Catch by year by fishery": r"catch by (year|time).*fishery.*"}
_MOVEMENT = r"movement period (\d+) age ?class (\d+)"
# Positions among the age flags, counting from 1.
_LAG, _F_FROM, _F_UNTIL, _BIAS, _ADJUSTED, _ANNUAL = 147, 148, 155, 161, 171, 182
# Positions among the "seasonal growth parameters", which hold these too.
_BETA, _WEIGHT_A, _WEIGHT_B, _STEEPNESS = 21, 27, 28, 29
_PRINTED = 5.1e-5
"""The report rounds biology to four decimals."""
_CATCH_AGE = 1 / 12
"""How far into its age class MULTIFAN-CL weighs a caught fish."""


class MfclFit:
    def __init__(self, source: Path) -> None:
        self.report, self.parameters, self._catches = open_files(source)
        self.warnings: list[str] = []
        self._sections = self._find_sections()
        self.periods, self.first_year, self.regions, self.ages, self.seasons, self.fisheries = (
            self._count(name) for name in list(_REPORT)[:6]
        )
        self._check_structure()
        self.years = self.first_year + np.arange(self.periods // self.seasons)
        self.region = self._array("Region for each fishery", self.fisheries).astype(int) - 1
        if not ((self.region >= 0) & (self.region < self.regions)).all():
            raise self.report.error("'Region for each fishery' names a region that it lacks.")
        by_region = (self.regions, self.periods, self.ages)
        self.f = self._array("Fishing mortality by age class, year and region", *by_region).transpose(1, 2, 0)
        numbers = self._array("Population number by age, year and region", *by_region)
        self.numbers = numbers.transpose(1, 2, 0) / 1000
        self.selectivity = self._array("Selectivity by age class", self.fisheries, self.ages)
        self.catch = self._array("Catch by year by fishery", self.fisheries, self.periods).T
        self.maturity = self._array("percent maturity", self.ages)
        self.movement = self._movement()
        self._flags = _counted_from_1(self.parameters.rows(self._sections["age flags"][1]))
        self._general = _counted_from_1(self.parameters.optional("seasonal growth parameters"))
        self._biology()

    def reported(self, pattern: str) -> float | None:
        rows = self.report.optional(pattern)
        return float(rows[0][0]) if rows else None

    def current_years(self) -> list[int] | None:
        """The years over which the fit's own yield analysis averages F."""
        first, end = self.periods - int(self._flags[_F_FROM]), self.periods - int(self._flags[_F_UNTIL])
        if 0 <= first < end <= self.periods and not first % self.seasons and not end % self.seasons:
            return self.years[[first // self.seasons, end // self.seasons - 1]].tolist()
        self.warnings.append(
            f"Age flags {_F_FROM} and {_F_UNTIL} do not give whole years for the current F, so yield will "
            "not match the report. State reference_points.years."
        )
        return None

    def recruitment(self, ssb_per_recruit: float) -> dict[str, float | int | bool]:
        """The keys of `[recruitment]`, from the curve alpha S / (beta + S)."""
        block = self._sections["alpha = ... beta = ..."][1]
        pairs = re.findall(r"(\w+) ?= ?(\d+\.?\d*(?:e[+-]?\d+)?)", block.heading)
        stated = {name: float(value) for name, value in pairs}
        annual = bool(self._flags[_ANNUAL])
        span = self.seasons if annual else 1
        alpha, beta = stated.get("alpha", 0.0) / 1000 / span, stated.get("beta", 0.0)
        # The report has four digits. The parameters give more, and are used where they agree with it.
        first_ssb = (self.numbers[:span].sum(axis=2) @ (self.maturity * self.stock_weight)).mean()
        if np.isclose(exact := first_ssb * (self._general[_BETA] + 0.001), beta, rtol=6e-4):
            beta = exact
        if 0 < (steepness := self._general[_STEEPNESS]) < 1:
            exact = 4 * steepness * beta / ((1 - steepness) * ssb_per_recruit)
            alpha = exact if np.isclose(exact, alpha, rtol=6e-4) else alpha
        ssb0 = alpha * ssb_per_recruit - beta
        if ssb0 <= 0:
            raise InputError(
                f"{self.report.path}, line {block.line}: alpha and beta give a curve that cannot sustain the "
                "stock. Use a fit with a Beverton-Holt curve."
            )
        keys: dict[str, float | int | bool] = {
            "steepness": round(float((ssb0 + beta) / (ssb0 + 5 * beta)), 10),
            "unfished_recruits": float(ssb0 / ssb_per_recruit),
            "lag": max(int(self._flags[_LAG]), 1),
            "annual": annual,
        }
        if "variance" in stated:
            keys["bias_factor"] = float(np.exp(stated["variance"] / 2)) if self._flags[_BIAS] else 1.0
        elif self._flags[_BIAS]:
            self.warnings.append("The report has no variance of recruitment. State recruitment.bias_factor.")
        if "variance" in stated and span == self.seasons:
            keys["sigma"] = stated["variance"] ** 0.5
        if not self._flags[_ADJUSTED]:
            self.warnings.append(
                "The fit's run without fishing keeps recruitment as fitted, and ours follows the curve. "
                "Use yield --recruitment recent for the fit's depletion."
            )
        return keys

    def _find_sections(self) -> dict[str, tuple[MfclFile, Block]]:
        found: dict[str, tuple[MfclFile, Block]] = {}
        faults = []
        wanted = {self.report: _REPORT, self.parameters: _PARAMETERS, self._catches: _CATCH}
        for file, patterns in wanted.items():
            blocks = {name: file.find(pattern) for name, pattern in patterns.items()}
            found |= {name: (file, block) for name, block in blocks.items() if block is not None}
            if missing := [f"'{name}'" for name, block in blocks.items() if block is None]:
                faults.append(f"{file.path}: it has no section {', '.join(missing)}.")
        if faults:
            remedy = "If your MULTIFAN-CL words a heading differently, edit it to match."
            raise InputError(" ".join([*faults, remedy]))
        return found

    def _array(self, name: str, *shape: int) -> np.ndarray:
        file, block = self._sections[name]
        values = file.array(block, *shape)
        if (values < 0).any():
            raise InputError(f"{file.path}, line {block.line}: '{name}' has a negative value. Check the fit.")
        return values

    def _count(self, name: str) -> int:
        value = float(self._array(name))
        if value < 1 or value % 1:
            raise self.report.error(f"'{name}' is {value:g}, and must be a whole number above 0.")
        return int(value)

    def _check_structure(self) -> None:
        several = {
            "species or sexes": r"number of species",
            "seasons of selectivity": r"fishery selectivity seasons",
            "time blocks of selectivity": r"fishery selectivity time.?blocks",
        }
        for what, pattern in several.items():
            if any((row > 1).any() for row in self.report.optional(pattern)):
                raise self.report.error(f"the fit has several {what}, and a population has one.")
        if self.periods % self.seasons:
            cause = f"its {self.periods} periods are not whole years of {self.seasons} seasons"
            raise self.report.error(f"{cause}, which a population needs.")

    def _movement(self) -> Float[Array, "season region_left age region_reached"]:
        """The share of fish that make each move."""
        movement = np.ones((self.seasons, self.regions, self.ages, self.regions))
        if self.regions == 1:
            return movement
        blocks = {
            (int(match[1]) - 1, int(match[2]) - 1): block
            for block in reversed(self.parameters.blocks)
            if (match := re.fullmatch(_MOVEMENT, block.heading))
        }
        for season, age in np.ndindex(self.seasons, self.ages):
            if (season, age) not in blocks:
                raise self.parameters.error(
                    f"it has no section 'Movement period {season + 1} age class "
                    f"{age + 1}'. A matrix is needed for each of {self.seasons} seasons and {self.ages} ages."
                )
            matrix = self.parameters.array(blocks[season, age], self.regions, self.regions)
            movement[season, :, age] = matrix.T
        return movement

    def _biology(self) -> None:
        """Mortality and weights. The report's are rounded, so those of the parameters are used if they agree."""
        self.natural_mortality = self._array("Natural mortality at age", self.ages)
        self.stock_weight = self._array("Mean weights at age", self.ages)
        classes = np.arange(self.ages)
        with np.errstate(all="ignore"):
            length, weight = self._growth(classes)
            by_age = self.parameters.optional(r"age.class related parameters.*")
            if len(by_age) > 4 and by_age[4].size > 1:
                lorenzen = np.exp(by_age[4][0]) * (length / length[-1]) ** by_age[4][1]
                if np.allclose(lorenzen, self.natural_mortality, rtol=0, atol=_PRINTED):
                    self.natural_mortality = lorenzen
        if np.allclose(weight, self.stock_weight, rtol=1e-5, atol=_PRINTED):
            self.stock_weight, self.catch_weight = weight, self._growth(classes + _CATCH_AGE)[1]
        else:
            self.catch_weight = np.interp(classes + _CATCH_AGE, classes, np.cbrt(self.stock_weight)) ** 3
            self.warnings.append(
                "The report's weights are not those of von Bertalanffy growth in the parameter file, so "
                "weights in the catch are interpolated between them."
            )

    def _growth(self, classes: Float[Array, " age"]) -> tuple[Float[Array, " age"], Float[Array, " age"]]:
        """Mean length (cm) and weight (kg), or NaN without the parameters."""
        curve = self.parameters.optional(r"(the )?von bertalanffy parameters")
        spread = self.parameters.optional(r"variance parameters")
        if len(curve) < 3 or len(spread) < 2:
            return np.full(self.ages, np.nan), np.full(self.ages, np.nan)
        first, last, rate = (row[0] for row in curve[:3])
        grown = np.expm1(-rate * classes) / np.expm1(-rate * (self.ages - 1))
        length, sd = first + (last - first) * grown, spread[0][0] * np.exp(spread[1][0] * (2 * grown - 1))
        # MULTIFAN-CL's own quadrature over length, which is lopsided.
        nodes = np.arange(-4, 3.25, 0.5)
        lengths = np.maximum(length[:, None] + nodes * sd[:, None], 0)
        weights = self._general[_WEIGHT_A] * lengths ** self._general[_WEIGHT_B]
        return length, weights @ (0.5 * 0.39894 * np.exp(-(nodes**2) / 2))


def _counted_from_1(rows: list[np.ndarray]) -> np.ndarray:
    """Values at the positions that MULTIFAN-CL's manual gives them. Those that a file lacks are 0."""
    return np.concatenate([[0], *rows, np.zeros(200)])
