"""Tuning six parameters by gradient, beside a random search that has ten times the time."""

import time

import numpy as np
from harness import MODELS, Results, note

import jaxassess as ja
from jaxassess.analyses.sources import as_source
from jaxassess.io.documents import read_document
from jaxassess.management.tuning import Aim, best, promising
from jaxassess.studies.design import Design
from jaxassess.studies.goals import Goals
from jaxassess.studies.study import TuningStudy

EAST = MODELS / "bluefin-east"


def main():
    results = Results(__doc__)
    study = TuningStudy(read_document(EAST / "tune.toml"))
    sources = {name: as_source(ja.fit(model), "") for name, model in study.sources.items()}
    goals, tuning = Goals(study, Design(study, sources, "cpu")), study.spec.tuning
    trials, aim = goals.candidates, Aim(goals.goal, goals.sign, goals.limits, tuning.margin)

    started = time.perf_counter()
    trials.smooth(goals.start), trials.exact(goals.start)
    note(f"Compiling takes {time.perf_counter() - started:.1f} s, which is counted for neither.")

    started = time.perf_counter()
    tuned = best(trials, aim, [goals.start, *promising(trials, aim, tuning.starts - 1)])
    allowed = 10 * (time.perf_counter() - started)
    note(f"The tuner takes {allowed / 10:.1f} s and {trials.gradients - 1} gradients.")

    random, tried, started = np.random.default_rng(1), [], time.perf_counter()
    while time.perf_counter() - started < allowed:
        tried.append(aim.score(trials, random.random(goals.start.size)))
    feasible = sum(not each.rank[0] for each in tried)
    note(f"The random search tries {len(tried):,} points, of which {feasible} are feasible.")

    catches = []
    for name, point in {"tuner": tuned, "random search": min(tried, key=lambda each: each.rank)}.items():
        fresh = trials.exact(point.scaled, tuning.verification_simulations)
        catches.append(goals.goal.exact(fresh)[0])
        reached = ", ".join(f"{limit.criterion.exact(fresh)[0]:.4f}" for limit in goals.limits)
        note(
            f"On fresh simulations the {name} has a catch of {catches[-1]:,.0f} t, with its limits at {reached}."
        )
    results.at_least("t of mean catch on fresh simulations, against the random search", *catches, 1)
    results.show()


if __name__ == "__main__":
    main()
