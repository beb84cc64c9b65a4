"""From the targets in a forecast's file to goals, and the standard table of options."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxassess.advice.forecast_spec import MOST_OPTIONS, ForecastSpec, TargetSpec
from jaxassess.errors import suggest
from jaxassess.io.documents import Document
from jaxassess.io.named_points import Points, Scale, label_of, level
from jaxassess.kinds.outline import Outline
from jaxassess.management.forecast_goals import Control, Goal, Measure
from jaxassess.report.numbers import shown

RULE_OPTION = "MSY approach"
_LEAST_FAILURES = 5
"""A probability is judged on at least this many simulations to each side of it."""
_LEVELS: dict[str, tuple[Measure, Scale, str]] = {
    "f": ("fbar", "fbar", "F"),
    "ssb": ("ssb", "ssb", "that year's spawning biomass"),
    "ssb_next": ("ssb_next", "ssb", "next year's spawning biomass"),
}


class Target(NamedTuple):
    """A goal, with what it is called."""

    key: str
    goal: Goal
    words: str
    label: str
    """Of its value, in the table of sensitivities."""
    ssb_year: str | None = None
    """For the advice rule, if it is stated."""


class Targets:
    """Reads targets for a stock with these reference `points`."""

    def __init__(
        self, document: Document, spec: ForecastSpec, stock: Outline, points: Points, simulations: int
    ) -> None:
        self._document, self._spec, self._fleets = document, spec, stock.fleets
        self._mass = stock.mass_unit
        self._points, self._simulations = points, simulations
        self.warnings: list[str] = []
        self._shares = self._allocation()

    def intermediate(self, year: int) -> Target:
        stated = self._spec.intermediate.get(str(year))
        if stated is None:
            (found,) = self._read(f"intermediate.{year}", TargetSpec(f_multiplier=[1.0]))
            return found._replace(words="F as in the year before, since no target is stated")
        found, *others = self._read(f"intermediate.{year}", stated)
        if others:
            raise self._document.error(found.key, "an intermediate year takes one value, and not a list.")
        return found

    def options(self) -> dict[str, Target]:
        spec, options = self._spec, {}
        for name, stated in spec.options.items():
            if not name.strip():
                raise self._document.error("options", "an option has an empty name. Name it.")
            found = self._read(f"options.{name}", stated)
            for target, value in zip(found, getattr(stated, (*stated.stated, "f")[0]) or [0], strict=False):
                own = (
                    name if len(found) == 1 else f"{name} {value if isinstance(value, str) else f'{value:g}'}"
                )
                if own in options:
                    raise self._document.error(target.key, f"it gives the option '{own}' twice. Remove one.")
                options[own] = target
        if not spec.options if spec.standard_options is None else spec.standard_options:
            for name, stated in self._standard().items():
                options.setdefault(name, self._read("standard_options", stated)[0])
        if not 1 <= len(options) <= MOST_OPTIONS:
            cause = f"there are {len(options):,}, and a table has from 1 to {MOST_OPTIONS:,}."
            raise self._document.error("options", cause)
        return options

    def _standard(self) -> dict[str, TargetSpec]:
        """The rows of an ICES table, as far as there are reference points and a TAC for them."""
        points, table = self._points, {}
        if {"fmsy", "msy_btrigger", "blim"} <= points.keys():
            table[RULE_OPTION] = TargetSpec(rule="ices")
        elif "fmsy" in points:
            self.warnings.append(
                "The ICES rule is not among the options, since it needs MSY Btrigger and Blim."
            )
        table["F = 0"] = TargetSpec(f=[0.0])
        for name in ("fmsy_lower", "fmsy", "fmsy_upper", "fpa", "flim"):
            if name in points:
                table[f"F = {label_of(name)}"] = TargetSpec(f=[name])
        table["F as in the year before"] = TargetSpec(f_multiplier=[1.0])
        for name in ("blim", "bpa", "msy_btrigger"):
            if name in points:
                table[f"Next SSB = {label_of(name)}"] = TargetSpec(ssb_next=[name])
        if self._spec.last_tac:
            for name, change in {"TAC -15%": -0.15, "Same TAC": 0.0, "TAC +15%": 0.15}.items():
                table[name] = TargetSpec(tac_change=[change])
        return table

    def _read(self, key: str, stated: TargetSpec) -> list[Target]:
        control = self._control(key, stated)
        if stated.met_by and not self._simulations:
            self.warnings.append(f"{key}.met_by has no effect without simulations.")
        plain = Goal(None, 0.0, control, in_each=(stated.met_by or self._spec.met_by) == "each")
        held = [
            f"{name} at {shown(own.f_multiplier)} times its recent F"
            if own.landings is None
            else f"{name} lands {shown(own.landings)} {self._mass}"
            for name, own in stated.fleets.items()
        ]
        if stated.rule:
            found = [self._rule(key, stated, value, plain) for value in stated.f or ["fmsy"]]
        elif stated.stated:
            name = stated.stated[0]
            found = [self._target(f"{key}.{name}", name, value, plain) for value in getattr(stated, name)]
        else:
            found = [Target(key, plain, "", "")]
        return [each._replace(words="; ".join(filter(None, [each.words, *held]))) for each in found]

    def _target(self, key: str, name: str, stated: float | str, plain: Goal) -> Target:
        spec = self._spec
        if name in _LEVELS:
            measure, scale, noun = _LEVELS[name]
            value, words = self._level(key, stated, scale)
            goal = replace(plain, measure=measure, value=value)
            label = label_of(stated) if isinstance(stated, str) else f"The target for {noun}"
            return Target(key, goal, f"{noun[0].upper()}{noun[1:]} = {words}", label)
        assert not isinstance(stated, str)
        if name == "f_multiplier":
            words = "F as in the year before" if stated == 1 else f"{stated:g} times F of the year before"
            return Target(key, replace(plain, measure="fbar", value=stated, is_multiple=True), words, "The F")
        if name == "tac_change":
            if not spec.last_tac:
                raise self._document.error(key, "it needs a last_tac above zero. State that, or use catch.")
            if stated > 2:
                self.warnings.append(
                    f"{key} is a share, and makes the TAC {1 + stated:g} times. For 15%, write 0.15."
                )
            goal = replace(plain, measure=spec.tac_applies_to, value=spec.last_tac * (1 + stated))
            return Target(
                key, goal, f"The last TAC {100 * stated:+g}%" if stated else "The last TAC", "The TAC"
            )
        if name == "p_above_blim":
            if self._simulations * min(stated, 1 - stated) < _LEAST_FAILURES - 1e-9:
                needed = int(np.ceil(_LEAST_FAILURES / min(stated, 1 - stated) - 1e-9))
                raise self._document.error(
                    key, f"it needs simulations = {needed} or more, such as {20 * needed}."
                )
            goal = replace(
                plain, measure="ssb_next", value=self._level(key, "blim", "ssb")[0], probability=stated
            )
            return Target(
                key, goal, f"A {100 * stated:g}% chance that next year's spawning is above Blim", "Blim"
            )
        goal = replace(plain, measure="catch" if name == "catch" else "landings", value=stated)
        return Target(key, goal, f"{name.capitalize()} = {shown(stated)} {self._mass}", f"The {name}")

    def _rule(self, key: str, stated: TargetSpec, f: float | str, plain: Goal) -> Target:
        (value, target), (trigger, below) = (
            self._level(f"{key}.f", f, "fbar"),
            self._level(f"{key}.trigger", stated.trigger, "ssb"),
        )
        least = self._level(f"{key}.zero_catch", "blim", "ssb")[0] if stated.zero_catch else None
        goal = replace(plain, measure="fbar", value=value, trigger=trigger, least_ssb=least)
        goal = replace(goal, judged_ssb="ssb") if stated.blim_year == "advice" else goal
        words = f"The ICES rule: F = {target}, falling in proportion below {below}"
        return Target(
            key, goal, words, label_of(f) if isinstance(f, str) else "The rule's F", stated.ssb_year
        )

    def _level(self, key: str, stated: float | str, scale: Scale) -> tuple[float, str]:
        value = level(self._document, key, stated, scale, self._points)
        return value, f"{label_of(stated)} ({shown(value)})" if isinstance(stated, str) else shown(value)

    def _control(self, key: str, stated: TargetSpec) -> Control:
        free, (effort, landings) = np.ones(len(self._fleets)), np.zeros((2, len(self._fleets)))
        for name, own in stated.fleets.items():
            place = self.place(f"{key}.fleets", name)
            free[place], effort[place], landings[place] = 0.0, own.f_multiplier or 0.0, own.landings or 0.0
        shares = None if self._shares is None else self._shares * free
        has_target, can_move = bool(stated.stated or stated.rule), (free if shares is None else shares).any()
        if has_target and not can_move:
            raise self._document.error(
                f"{key}.fleets", "it holds every fleet, so none is left to meet the target."
            )
        if not has_target and can_move:
            cause = "it leaves some fleet with nothing to aim at. List every fleet, or add a target for the total."
            raise self._document.error(f"{key}.fleets", cause)
        if shares is not None:
            return Control(0 * free, effort, shares / (shares.sum() or 1.0), landings)
        return Control(free, effort, *((0 * free, landings) if landings.any() else (None, None)))

    def place(self, key: str, fleet: str) -> int:
        if fleet not in self._fleets:
            raise self._document.error(
                f"{key}.{fleet}", f"there is no such fleet. {suggest(fleet, self._fleets)}"
            )
        return self._fleets.index(fleet)

    def _allocation(self) -> np.ndarray | None:
        if (stated := self._spec.fishing.allocation) is None:
            return None
        shares = np.zeros(len(self._fleets))
        for name, share in stated.items():
            shares[self.place("fishing.allocation", name)] = share
        if abs(shares.sum() - 1) > 0.005:
            raise self._document.error(
                "fishing.allocation", f"the shares add to {shares.sum():g}, and must add to 1."
            )
        return shares
