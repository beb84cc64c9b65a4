"""Whether the components of the objective agree about a parameter or derived quantity."""

import numpy as np

from jaxassess.analyses.diagnostic.case import Case, Finding, by_column, status
from jaxassess.inference.intervals import NORMAL_95
from jaxassess.inference.profile import profile
from jaxassess.kinds.observations import observations_of
from jaxassess.report.diagnose_words import amount, data_words, noun

CONFLICT = NORMAL_95**2 / 2
"""A fall in one component that would alone reject the estimate at the 5% level."""


def run(case: Case) -> Finding:
    base = case.optimum
    finding, rows = Finding(True, "", {}, {"intervals": {}}), []
    fitted = {"total": base.curvature.objective, **base.components}
    data = observations_of(base.problem).terms
    # As variances move, the joint components trade large amounts with each other and with the integral.
    comparable = not base.problem.layout.is_random.any()
    no_pull = "No component rejects it." if comparable else "With random effects, components are not judged."
    for name in case.profile or _default(case):
        case.progress(f"Profiling {name}")
        trace = profile(base.problem, base.x, name, None, 0.95)
        points = list(zip(trace.values, trace.points, strict=True))
        good = [(value, point) for value, point in points if point.converged]
        for value, point in points:
            parts = {"total": point.objective, **point.components}
            state = status("" if point.converged else "failed")
            rows += [(name, value, key, part, part - fitted[key], state) for key, part in parts.items()]
            finding.failures += [f"{name} held at {value:.6g} did not converge."] * (not point.converged)
        pulls = []
        for component, fitted_part in base.components.items():
            value, point = min(good, key=lambda each: each[1].components[component])
            is_judged = comparable and (not data or component in data)
            if is_judged and fitted_part - point.components[component] > CONFLICT:
                pulls.append(
                    f"{data_words(case.fit, component)} ({'higher' if value > trace.estimate else 'lower'})"
                )
        lower_found = [text for text in trace.warnings if "lower objective" in text]
        finding.passed &= not pulls and not lower_found and bool(np.isfinite(trace.lower + trace.upper))
        finding.refits += len(trace.points) - 1
        finding.warnings += lower_found
        interval = {"estimate": trace.estimate, "lower": trace.lower, "upper": trace.upper}
        finding.facts["intervals"][name] = interval
        limits = trace.lower, trace.upper
        low, high = (amount(case.fit, name, each) if np.isfinite(each) else "no limit" for each in limits)
        sentences = [
            f"The 95% interval of {noun(case.fit, name)} is {low} to {high}.",
            f"Components pull against the estimate: {', '.join(pulls)}." if pulls else no_pull,
            *(
                text.replace(name, noun(case.fit, name))
                for text in trace.warnings
                if "points of the profile" not in text
            ),
        ]
        finding.verdict = " ".join([finding.verdict, *sentences]).strip()
    columns = "name", "value", "component", "objective", "difference", "status"
    finding.tables["profile"] = by_column(columns, rows)
    return finding


def _default(case: Case) -> list[str]:
    """The stock's scale, as a parameter where it is one: that needs no further compilation."""
    names = case.optimum.problem.layout.estimated_names
    if "stock" not in case.fit.summary:
        return names[:1]
    return [name for name in names if name.startswith("recruitment.ssb0")][-1:] or ["ssb_final"]
