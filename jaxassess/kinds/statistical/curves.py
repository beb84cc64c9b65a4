"""From a model file's selectivity blocks to the model's table of curves."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxassess.arrays import Array
from jaxassess.inference.parameter_map import ParameterMap, as_map, joined, taken
from jaxassess.inference.parameters import Parameter
from jaxassess.inference.priors import LogNormal, Normal
from jaxassess.io import grids
from jaxassess.io.code import chosen
from jaxassess.kinds.settings import Settings
from jaxassess.kinds.statistical.gear import Deviations, Formula, Gear, Nodes, Smoothing
from jaxassess.kinds.statistical.own_parts import PLACEHOLDER, CurveByCurve, check_form
from jaxassess.kinds.statistical.read import StatisticalInputs
from jaxassess.kinds.statistical.spec import FORM_KEYS, Selectivity, by_key
from jaxassess.kinds.surveys import IndexSeries
from jaxassess.population.selectivity import FORMS

EVERY_AGE = 0
"""The curve that is 1 at every age."""


@dataclass
class Block:
    """A curve with the gear and years that it belongs to."""

    gear: str
    key: str
    spec: Selectivity
    years: np.ndarray
    """Positions among the model's years."""
    curve: int = -1


class CurveTable:
    """Builds the curves, and knows which of them each fleet and index has in each year."""

    def __init__(self, model: StatisticalInputs, settings: Settings) -> None:
        self.model, self.settings = model, settings
        self.blocks = self._own_blocks()
        self._smoothed: list[tuple[Any, float]] = []
        self._count = 0
        # Surveys at age see one age each, or the ages from their last on.
        self._single_ages = sorted({tuple(each.ages) for each in model.series if each.age is not None})
        at_age = self._families(False)
        peaked = np.zeros(self._count, bool)
        peaked[[each.curve for each in self.blocks if each.spec.peak_at_one]] = True
        at_length = self._families(True)
        self.of_year = {gear: np.full(model.years.size, EVERY_AGE) for gear in model.gears}
        for block in self.blocks:
            self.of_year[block.gear][block.years] = block.curve
        deviations = self._deviations()
        borrowers = [
            (gear, spec, model.block_of_year(stated.selectivity or []) == place)
            for gear, stated in model.gears.items()
            for place, spec in enumerate(stated.selectivity or [])
            if spec.fleet is not None
        ]
        # Single blocks come first, since a fleet that has borrowed some may lend all its years.
        for gear, spec, years in sorted(borrowers, key=lambda each: each[1].block is None):
            lent = self.of_year[lender := f"fleets.{spec.fleet}"]
            if spec.block is not None:
                in_force = model.block_of_year(model.gears[lender].selectivity or []) == spec.block - 1
                if years.any() and not in_force.any():
                    raise model.error(gear, f"it borrows a block of {lender} that is in force in no year.")
                lent = np.full(lent.size, lent[in_force.argmax()])
            self.of_year[gear][years] = lent[years]
        self.gear = Gear(at_age, at_length, deviations, self._smoothing(), peaked if peaked.any() else None)

    def base_of(self, curves: np.ndarray) -> np.ndarray:
        """The curves without their deviations."""
        base = np.zeros(0, int) if self.gear.deviations is None else self.gear.deviations.base
        return np.append(np.arange(self._count - base.size), base)[curves]

    def of_series(self, series: IndexSeries) -> np.ndarray:
        """By year."""
        if series.age is None:
            return self.of_year[f"indices.{series.index}"]
        return np.full(self.model.years.size, 1 + self._single_ages.index(tuple(series.ages)))

    def _own_blocks(self) -> list[Block]:
        blocks = []
        for gear, stated in self.model.gears.items():
            specs = stated.selectivity or []
            for place, (key, spec) in enumerate(by_key(gear, specs).items()):
                years = np.flatnonzero(self.model.block_of_year(specs) == place)
                if spec.fleet is None and years.size:
                    blocks.append(Block(gear, key, spec, years))
        return blocks

    def _families(self, by_length: bool) -> tuple[Nodes | Formula, ...]:
        """Curves of one form are evaluated together, so the compiled model does not grow with their number."""
        by_form: dict[Any, list[Block]] = defaultdict(list, {} if by_length else {None: []})
        for block in self.blocks:
            if block.spec.by_length == by_length:
                has_nodes = block.spec.form in ("free", "fixed", "flat", "piecewise")
                form = None if has_nodes else (chosen(block.spec.form, FORMS), tuple(block.spec.parameters))
                by_form[form].append(block)
        families: list[Nodes | Formula] = []
        for form, blocks in by_form.items():
            if form is None:
                families.append(self._length_nodes(blocks) if by_length else self._age_nodes(blocks))
            else:
                families.append(self._formula(form[0], blocks))
            for block in blocks:
                block.curve, self._count = self._count, self._count + 1
        return tuple(families)

    def _formula(self, form: Any, blocks: list[Block]) -> Formula:
        values = [self._form_parameters(block) for block in blocks]
        parameters = {name: joined([each[name] for each in values]) for name in values[0]}
        if isinstance(blocks[0].spec.form, str):
            return Formula(form, parameters)
        points, edges = self.model.ages, self.model.length_edges
        if blocks[0].spec.by_length and edges is not None:
            points = (edges[:-1] + edges[1:]) / 2
        for block in blocks:
            check_form(self.model.document, block.key, form, block.spec, points)
        return Formula(CurveByCurve(form), parameters or {PLACEHOLDER: np.zeros(len(blocks))})

    def _age_nodes(self, blocks: list[Block]) -> Nodes:
        ages = self.model.ages
        values: list[Any] = [0.0, 1.0]
        rows = [grids.within(ages, span).astype(int) for span in (None, *self._single_ages)]
        self._count, size = len(rows), 2
        for block in blocks:
            spec, inside = block.spec, grids.within(ages, block.spec.ages)
            if spec.form == "flat":
                rows.append(inside.astype(int))
                continue
            leader = {age: min(group) for group in spec.tied for age in group}
            own = ages[inside].tolist()
            nodes, node_of = np.unique([leader.get(age, age) for age in own], return_inverse=True)
            reference = leader.get(spec.reference_age, spec.reference_age)  # type: ignore[arg-type]
            values.append(self._node_values(block, nodes, np.searchsorted(own, nodes), reference))
            row = size + node_of[np.clip(ages - own[0], 0, len(own) - 1)]
            row[((ages < own[0]) & (spec.below == "zero")) | ((ages > own[-1]) & (spec.above == "zero"))] = 0
            rows.append(row)
            size += nodes.size
        return Nodes(joined(values), np.array(rows), None, None)

    def _length_nodes(self, blocks: list[Block]) -> Nodes:
        """Straight lines between the nodes, flat or zero past the last, and zero in classes below the first."""
        edges = self.model.length_edges
        assert edges is not None
        midpoints = (edges[:-1] + edges[1:]) / 2
        values: list[Any] = [0.0]
        below, above, share, size = [], [], [], 1
        for block in blocks:
            nodes = np.array(block.spec.lengths)
            values.append(self._node_values(block, nodes, np.arange(nodes.size), block.spec.reference_length))
            position = np.interp(midpoints, nodes, np.arange(nodes.size))
            reached = (edges[1:] > nodes[0]) & ((edges[:-1] < nodes[-1]) | (block.spec.above == "flat"))
            below.append(np.where(reached, size + np.floor(position).astype(int), 0))
            above.append(np.where(reached, size + np.ceil(position).astype(int), 0))
            share.append(position % 1)
            size += nodes.size
        return Nodes(joined(values), np.array(below), np.array(above), np.array(share))

    def _node_values(self, block: Block, nodes: Array, stated_at: Array, reference: float | None) -> Any:
        spec = block.spec
        lists = {name: getattr(spec.values, name) for name in ("start", "lower", "upper", "fixed")}
        own = {name: np.array(each)[stated_at].tolist() for name, each in lists.items() if np.size(each) > 1}
        setting = spec.values.model_copy(update=own)
        # The scale of a curve is arbitrary, so one node is held unless the file holds some.
        held = np.full(nodes.size, spec.form == "fixed")
        if spec.hold_reference and (not any(setting.fixed) or reference is not None):
            commonest = self._observed_quantile(block, 0.5, nodes[nodes.size // 2])
            held[np.abs(nodes - (commonest if reference is None else reference)).argmin()] = True
        labels = [f"{node:g}" for node in nodes]
        default = Parameter(np.ones(nodes.size), lower=1e-8, upper=1e4, fixed=held, log=True, labels=labels)
        values = self._with_prior(block, f"{block.key}.values", setting, default, stated_at)
        if spec.smoothing and nodes.size > 2:
            self._smoothed.append((values, spec.smoothing))
        return values

    def _form_parameters(self, block: Block) -> dict[str, Any]:
        spec, edges = block.spec, self.model.length_edges
        if not isinstance(spec.form, str):
            return {
                name: self._with_prior(block, f"{block.key}.parameters.{name}", setting, Parameter(np.nan))
                for name, setting in spec.parameters.items()
            }
        points = edges if spec.by_length and edges is not None else self.model.ages
        width, step = points[-1] - points[0], points[1] - points[0]
        rise = self._observed_quantile(block, 0.25, points[0] + width / 4)
        fall = max(self._observed_quantile(block, 0.9, points[0] + 3 * width / 4), rise + width / 5)
        values = {}
        for name in sorted(FORM_KEYS[spec.form] - {"over"}):
            if name.endswith("slope"):
                start = (10 if name == "fall_slope" else 25) / width
                default = Parameter(min(start, 2 / step), lower=0.1 / width, upper=20 / step, log=True)
            else:
                start = fall if name == "fall_midpoint" else rise
                default = Parameter(start, lower=points[0] - width / 2, upper=points[-1] + width)
            values[name] = self._with_prior(block, f"{block.key}.{name}", getattr(spec, name), default)
        return values

    def _with_prior(
        self, block: Block, key: str, setting: Any, default: Parameter, stated_at: Any = 0
    ) -> Any:
        """`prior_sd` centres a prior on each start: lognormal if that is above zero, else normal."""
        if block.spec.prior_sd is not None:
            centre = np.asarray(default.value if setting.start is None else setting.start)
            family = LogNormal if default.log or (centre > 0).all() else Normal
            sd = np.take(block.spec.prior_sd, stated_at, mode="clip")
            default = replace(default, prior=family(centre, sd))
        return self.settings.value(key, setting, default)

    def _observed_quantile(self, block: Block, share: float, otherwise: float) -> float:
        """The age or length below which `share` of a block's observed fish lie."""
        years = set(block.years.tolist())
        rows = [
            row
            for series in self.model.compositions
            if series.gear == block.gear and series.by_length == block.spec.by_length
            for row in series.rows
            if row.year in years
        ]
        if not rows:
            return otherwise
        points, where = np.unique(np.concatenate([row.edges for row in rows]), return_inverse=True)
        mass = np.bincount(where, np.nan_to_num(np.concatenate([row.observed for row in rows])))
        return float(points[np.searchsorted(np.cumsum(mass), share * mass.sum())])

    def _deviations(self) -> Deviations | None:
        ages, years = self.model.ages, self.model.years
        base, places, sds = [], [], []
        for block in self.blocks:
            if (stated := block.spec.deviations) is None:
                continue
            mine = block.years[grids.within(years[block.years], stated.years)]
            if not mine.size:
                continue
            period = (mine - mine[0]) // stated.block_years
            inside = grids.within(ages, stated.ages)
            firsts = years[mine[:: stated.block_years]]
            labels = [f"{year},{age}" for year in firsts for age in ages[inside]]
            parameter = Parameter(np.zeros((firsts.size, inside.sum())), labels=labels, random=stated.random)
            mapped = self.settings.add(f"{block.key}.deviations", parameter)
            sd = self.settings.positive(f"{block.key}.deviations.sd", stated.sd, 0.5, lower=0.01, upper=10.0)
            self.of_year[block.gear][mine] = self._count + period
            self._count += firsts.size
            table = np.full((firsts.size, ages.size), -1)
            table[:, inside] = mapped.places
            base += [block.curve] * firsts.size
            sds += [sd] * firsts.size
            places.append(table)
        if not base:
            return None
        table = np.concatenate(places)
        return Deviations(np.array(base), ParameterMap(table, np.zeros(table.shape)), table >= 0, joined(sds))

    def _smoothing(self) -> Smoothing | None:
        if not self._smoothed:
            return None
        sizes = np.array([as_map(values).places.size for values, _ in self._smoothed])
        ends = np.cumsum(sizes)
        middles = np.setdiff1d(np.arange(ends[-1]), [ends - sizes, ends - 1])
        weights = np.repeat([weight for _, weight in self._smoothed], sizes - 2)
        nodes = joined([values for values, _ in self._smoothed])
        return Smoothing(taken(nodes, middles + np.arange(-1, 2)[:, None]), weights)
