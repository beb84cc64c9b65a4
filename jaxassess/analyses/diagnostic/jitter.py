"""Whether other starting values lead to a better optimum."""

import numpy as np

from jaxassess.analyses.diagnostic.case import Case, Finding, by_column, fault_of, status, too_few
from jaxassess.analyses.fitting import Fit, planned_fit
from jaxassess.inference.many import Job
from jaxassess.inference.plan import Plan, Start
from jaxassess.inference.refits import scattered

SAME_OBJECTIVE = 1e-3
LEAST_STARTS = 10
BETTER_FOLDER = "better_fit"


def run(case: Case) -> Finding:
    base, names = case.optimum, case.headline_names()
    problem, objective = base.problem, base.problem.compiled()
    generator = np.random.default_rng([case.seed, 2])
    starts = [scattered(problem, objective, base.x, case.scatter, generator) for _ in range(case.starts)]
    # The fit's Hessian would steer each start back to the fit, which is the very thing in question.
    ends = [
        (found.x, fault_of(found), found.curvature.objective, [case.value(found, name) for name in names])
        for found in case.refits("Jitter", [Job(problem.arrays, start) for start in starts])
    ]
    points, faults, objectives, values = zip(*ends, strict=True)
    rises, good = np.array(objectives) - base.curvature.objective, np.array([not fault for fault in faults])
    rows = [
        (number + 1, status(faults[number]), objectives[number], rises[number], *values[number])
        for number in range(case.starts)
    ]
    same = int((good & (np.abs(rises) <= SAME_OBJECTIVE)).sum())
    worse = int((good & (rises > SAME_OBJECTIVE)).sum())
    lower = rises < -SAME_OBJECTIVE
    better = good & (lower | (not case.fit.converged and ~(rises > SAME_OBJECTIVE)))
    few = too_few(case.starts, LEAST_STARTS, "start", "starts")
    finding = Finding(
        too_few=few,
        passed=bool((same or few) and case.fit.converged and not lower.any()),
        verdict=f"{same} of {case.starts} starts return to the fit's objective, and {worse} end at a worse optimum.",
        tables={"jitter": by_column(("start", "status", "objective", "difference", *names), rows)},
        facts={"same": same, "worse": worse, "better": int(better.sum())},
        refits=case.starts,
        failures=[f"Start {number + 1}: {fault}" for number, fault in enumerate(faults) if fault],
    )
    if better.any():
        best = int(np.argmin(np.where(better, objectives, np.inf)))
        finding.files = _fit_from(case.fit, points[best]).folder_files(BETTER_FOLDER, report=True)
        finding.warnings.append(
            f"Jitter found a better optimum, with an objective of {objectives[best]:.4f} against "
            f"{base.curvature.objective:.4f}. It is saved in the folder {BETTER_FOLDER} of this result: use it in "
            "place of the fit."
        )
        finding.verdict += f" {better.sum()} reach a better one, which is saved in {BETTER_FOLDER}."
    elif lower.any():
        finding.verdict += (
            f" {lower.sum()} reach a lower objective without converging: the fit is not the best."
        )
    return finding


def _fit_from(base: Fit, x: np.ndarray) -> Fit:
    model = base.model if "stock" in base.summary else base.problem
    found = planned_fit(model, Plan(lambda layout: Start(x, is_optimum=True)))
    found.summary["warnings"].append(
        "This optimum was found by jitter. The model's own starting values miss it."
    )
    return found
