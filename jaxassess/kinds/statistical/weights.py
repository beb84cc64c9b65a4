"""Which key of a statistical model sets the weight of each series of compositions."""

import numpy as np

from jaxassess.kinds.statistical.composition_rows import Series
from jaxassess.kinds.statistical.read import StatisticalInputs
from jaxassess.kinds.weighting import Weighting


def weighting_of(model: StatisticalInputs, series: Series) -> Weighting:
    settings, content, section = series.settings, model.document.content, series.gear.partition(".")[0]
    path = (section, series.name, *series.key.removeprefix(f"{series.gear}.").split("."))
    inherits = section == "indices" and path[-1] not in content[section][series.name]
    likelihood = settings.likelihood if isinstance(settings.likelihood, str) else "own"
    found = Weighting(
        series.key,
        path,
        ("index_defaults", path[-1]) if inherits else None,
        (model.gears[series.gear].label or series.name) + ", discards" * series.table.startswith("discards"),
        "length" if series.by_length else "age",
        likelihood,
        len(series.rows),
        settings.weight,
        "",
    )
    if not settings.weight:
        return found._replace(why_not="its weight is zero")
    if likelihood == "multinomial":
        sizes = np.zeros(model.years.size)
        sizes[[row.year for row in series.rows]] = own = [row.sample_size for row in series.rows]
        is_one_number = isinstance(getattr(settings.sample_size, "value", None), float) and len(set(own)) == 1
        return found._replace(setting="sample_size", stated=own[0] if is_one_number else sizes)
    if likelihood == "adjusted_lognormal":
        return found._replace(
            setting="sigma" if settings.sigma else "weight", stated=settings.sigma or np.nan
        )
    if likelihood != "dirichlet_multinomial":
        return found._replace(why_not="the variance of a likelihood of your own is not known")
    if any(settings.theta.fixed):
        return found._replace(
            why_not='the Dirichlet-multinomial\'s theta sets its weight (estimate theta, or use "multinomial")'
        )
    return found._replace(why_not="the Dirichlet-multinomial estimates its own weight")
