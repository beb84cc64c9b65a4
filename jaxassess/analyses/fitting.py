"""Fit a model, and work with the result."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxassess.analyses.fit_record import FitRecord, Source
from jaxassess.analyses.result import Progress, ignore
from jaxassess.analyses.start_values import start_from
from jaxassess.errors import InputError, check_count
from jaxassess.inference.plan import Plan
from jaxassess.io.results import read_record
from jaxassess.kinds.contract import Model
from jaxassess.kinds.registry import load_model, model_class, model_from_files
from jaxassess.report.quantities import headlines
from jaxassess.runtime import on_device, one_blas_thread

if TYPE_CHECKING:
    import pandas as pd

    from jaxassess.analyses.yield_tables import ReferencePoints
    from jaxassess.inference.problem import Problem
    from jaxassess.report.page import Section


@dataclass(frozen=True)
class Profile:
    """A likelihood profile. A limit is NaN where the profile does not rise enough to give one."""

    name: str
    estimate: float
    lower: float
    upper: float
    level: float
    table: "pd.DataFrame"
    """`value`, `objective`, `converged` and each component, for every point."""
    warnings: list[str]


class Fit(FitRecord):
    """A fitted model. Unless it `converged`, every standard error and interval is NaN."""

    @property
    def objective(self) -> float:
        return float(np.float64(self.summary["objective"]))

    @property
    def components(self) -> dict[str, float]:
        return {name: float(np.float64(value)) for name, value in self.summary["components"].items()}

    @property
    def max_gradient(self) -> float:
        return float(np.float64(self.summary["max_gradient"]))

    @property
    def parameters(self) -> "pd.DataFrame":
        """The estimated parameters, indexed by name."""
        return self.table("parameters").set_index("name", drop=False).rename_axis(None)

    @property
    def timeseries(self) -> "pd.DataFrame":
        """Quantities by year, with intervals. A `Problem` has none: see `quantities`."""
        if "timeseries" in self.tables:
            return self.table("timeseries")
        return self.quantities.iloc[:0].reindex(columns=["year", "quantity", *self.quantities.columns])

    @property
    def covariance(self) -> "pd.DataFrame":
        import pandas as pd

        names = self.array("parameter")
        return pd.DataFrame(self.array("covariance"), index=names, columns=names)

    @property
    def correlation(self) -> "pd.DataFrame":
        se = np.sqrt(np.diag(self.array("covariance")))
        return self.covariance / np.outer(se, se)

    @property
    def values(self) -> dict[str, np.ndarray]:
        """Every parameter in its own shape, with its fixed elements."""
        layout = self.problem.layout
        return layout.unpack(layout.all_values(self.array("working_estimate")))

    def profile(
        self, name: str, values: Sequence[float] | None = None, *, level: float = 0.95, device: str = "cpu"
    ) -> Profile:
        """The likelihood profile of a parameter or derived quantity, such as `"ssb[2011]"`, and its interval.

        The table covers `values` or, without them, the interval and a little more.
        """
        import pandas as pd

        from jaxassess.inference.profile import profile

        self.require_convergence("a profile")
        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}.")
        with on_device(device), one_blas_thread():
            trace = profile(self.problem.repeated(20), self.array("working_estimate"), name, values, level)
        table = pd.DataFrame(
            {"objective": each.objective, "converged": each.converged, **each.components}
            for each in trace.points
        )
        table.insert(0, "value", trace.values)
        warnings = self.code_warnings + trace.warnings
        return Profile(name, trace.estimate, trace.lower, trace.upper, level, table, warnings)

    def headline(self) -> str:
        state = self.caution or (
            "converged" if self.is_estimated else "taken as given, with nothing estimated"
        )
        if np.isnan(self.max_gradient) and "stock" in self.summary and self.converged:
            return f"{self.summary['title']}: {state}"
        return (
            f"{self.summary['title']}: {state}, objective {self.objective:.4f}, "
            f"{self.summary['n_parameters']} parameters, largest gradient {self.max_gradient:.1e}"
        )

    def _sentences(self) -> list[str]:
        return headlines(self) if "stock" in self.summary else []

    def _sections(self) -> "list[Section]":
        from jaxassess.report.fit_page import sections

        if "stock" not in self.summary:
            return list(sections(self))
        return list(sections(self, self._reported_points, model_class(self.summary["kind"]).sections))

    @cached_property
    def _reported_points(self) -> "ReferencePoints | None":
        """Under the default options, for the findings and the figures of its report."""
        from jaxassess.analyses.yield_tables import Options, of_fit

        # Writing a stored fit's report must not run code that it names.
        if self.converged and (not self.summary["code"] or "model" in vars(self)):
            with suppress(InputError):
                return of_fit(Source(self, None, []), Options(), "cpu", ignore)
        return None


def fit(
    model: "Model | Problem | str | Path",
    *,
    set: Mapping[str, Any] | None = None,
    start: "Fit | Mapping[str, Any] | str | Path | None" = None,
    evaluate: bool = False,
    hessian: bool = True,
    last_phase: int | None = None,
    device: str = "cpu",
    progress: Progress = ignore,
) -> Fit:
    """Fit a model file, a loaded model, a `Problem`, or a Python file that defines `problem`.

    A fit that stops short has no standard errors, is not `converged`, and says why in `summary["stopped"]`.

    Args:
        set: values for dotted keys of a model file, or arguments for a Python file's function `problem`.
        start: starting values: a `.pin` or `.par` file, a fit or its folder, or a dict by name.
        evaluate: stop short, at the starting values.
        hessian: if false, stop short of the Hessian.
        last_phase: stop short, after this phase.
        device: `"cpu"` or `"gpu"`.
        progress: called with the name of each stage.
    """
    if last_phase is not None:
        check_count("last_phase", last_phase, 1, 1000)
        if evaluate:
            raise InputError("evaluate runs no phase, so last_phase cannot apply. Leave one of them out.")
    model = _loaded(model, set)
    plan = Plan(
        None if start is None else partial(start_from, start), evaluate, hessian, last_phase, by_hand=True
    )
    with _computing(model, device), one_blas_thread():
        result = planned_fit(model, plan, progress)
    if isinstance(start, str | Path):
        result.summary["start"] = Path(start).as_posix()
    return result


def _computing(model: Any, device: str) -> AbstractContextManager[None]:
    is_given = isinstance(model, Model) and not model.is_estimated
    return nullcontext() if is_given and device == "cpu" else on_device(device)


def _loaded(model: Any, overrides: Mapping[str, Any] | None) -> Any:
    if not isinstance(model, str | Path):
        if overrides:
            raise InputError("set applies to a model file. Pass its path, or use load_model(path, set=...).")
        return model
    if Path(model).suffix.lower() != ".py":
        return load_model(model, overrides)
    from jaxassess.analyses.problem_files import problem_in

    return problem_in(Path(model), overrides or {})


def planned_fit(model: "Model | Problem", plan: Plan, progress: Progress = ignore) -> Fit:
    if isinstance(model, Model):
        result = Fit.of(model.fit(progress, plan))
        result.model = model
        return result
    from jaxassess.analyses.problem_files import problem_files
    from jaxassess.inference.estimate import estimate
    from jaxassess.inference.problem import Problem
    from jaxassess.kinds.records import engine_record

    if not isinstance(model, Problem):
        raise InputError(
            f"fit takes a model file, a loaded model or a Problem, not a {type(model).__name__}."
        )
    result = Fit.of(engine_record(estimate(model, progress, plan), model.title))
    result.files, result.summary["code"] = problem_files(model)
    result.problem = model
    return result


def load_fit(folder: str | Path) -> Fit:
    """Open a fit's folder. No code of the user's is run."""
    return Fit.of(read_record(folder, "fit"))


def names_a_folder(source: object) -> bool:
    """Whether a source is a path, and not that of a model file."""
    return isinstance(source, str | Path) and Path(source).suffix.lower() not in (".toml", ".py")


def as_model(source: Any, overrides: Mapping[str, Any] | None, purpose: str) -> tuple[Model, Fit | None]:
    """A stock assessment's model, not yet fitted; and the fit, if the source is one and nothing is overridden."""
    if names_a_folder(source):
        source = load_fit(source)
    if isinstance(source, Fit):
        source.require_stock(purpose)
        source.require_whole(purpose)
        return (model_from_files(source.files, overrides), None) if overrides else (source.model, source)
    if not isinstance(model := _loaded(source, overrides), Model):
        raise InputError(f"{purpose} needs a stock assessment: a model file, or a fit of one.")
    return model, None


def as_fit(
    source: Any, device: str = "cpu", progress: Progress = ignore, overrides: Mapping[str, Any] | None = None
) -> Fit:
    """A fit as it is or from its folder, or a new one of a model or `Problem`. Overrides make a new one too."""
    if names_a_folder(source):
        source = load_fit(source)
    if isinstance(source, Fit):
        if not overrides:
            return source
        source.require_stock("set")
    model = (
        model_from_files(source.files, overrides) if isinstance(source, Fit) else _loaded(source, overrides)
    )
    with _computing(model, device), one_blas_thread():
        return planned_fit(model, Plan(), progress)
