"""From a fit's record to its stock."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxassess.io.code import Code
from jaxassess.io.results import Record
from jaxassess.kinds.records import CURVE_ARRAYS, axes_of
from jaxassess.population.catch import EQUATIONS
from jaxassess.population.dynamics import Dynamics
from jaxassess.population.parts import History, StockArrays, without_curve
from jaxassess.population.recruitment import CURVES, constant
from jaxassess.population.stock import FittedStock, Structure, Survey


def stored_stock(fit: Record, held: Mapping[str, Code]) -> FittedStock:
    """This loads any catch equation or curve of the user's, unless `held` has it by its reference."""
    facts = fit.summary["stock"]
    arrays: dict[str, Any] = {name: values for name, (_, values) in fit.arrays.items()}

    def chosen(name: str, built_in: Mapping[str, Any]) -> Any:
        return built_in[name] if name in built_in else held.get(name, Code(name)).load()

    def part(kind: Any) -> Any:
        given = ((np.asarray(arrays[name], float), len(axes_of(kind, name))) for name in kind._fields)
        return kind(*(values.reshape(values.shape + (1,) * (axes - values.ndim)) for values, axes in given))

    curve, first_age, years = constant, int(arrays["age"][0]), arrays["year"]
    if "recruitment_curve" in facts:
        curve = chosen(facts["recruitment_curve"], CURVES)
    else:
        arrays |= dict.fromkeys(CURVE_ARRAYS, 0.0)
        arrays |= {"regime": years[:1], "recruitment_deviation": 0.0 * years}
        arrays |= without_curve(part(History))._asdict()
    equation = chosen(facts["catch_equation"], EQUATIONS)(float(facts["max_f"]), 0.0)
    time = np.broadcast_to(arrays["spawning_time"][:, None], arrays["maturity"].shape)
    shares = [arrays.setdefault(name, time) for name in ("f_before_spawning", "m_before_spawning")]
    dynamics = Dynamics(
        equation,
        curve,
        first_age == 0 and bool(time.any() or arrays["maturity"][:, 0].any()),
        shares_by_age=not all(np.array_equal(each, time, equal_nan=True) for each in shares),
        plus_group=facts.get("plus_group", True),
    )
    columns = (arrays[f"survey_{name}"].tolist() for name in ("start", "end", "units", "power"))
    surveys = zip(*columns, strict=True)
    structure = Structure(
        dynamics,
        recruitment_lag=first_age,
        steps_per_year=1,
        fbar_ages=(facts["fbar_ages"][0] - first_age, facts["fbar_ages"][1] - first_age + 1),
        fbar_weighting=facts.get("fbar_weighting", "equal"),
        regime_starts=tuple((arrays["regime"] - years[0]).tolist()),
        surveys=tuple(
            Survey(start, end, units == "spawning_biomass", set(power) != {1})
            for start, end, units, power in surveys
        ),
    )
    return FittedStock(structure, *map(part, StockArrays.__annotations__.values()))
