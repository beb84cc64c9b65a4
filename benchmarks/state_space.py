"""The state-space model of North Sea cod, beside the same model in TMB.

The data are SAM's and are not ours to ship. Put the .dat files of stockassessment/tests/nscod, from
github.com/fishfollower/SAM, in shared/peers/sam-nscod beside this checkout.
"""

import itertools
import sys
import tempfile

import numpy as np
from harness import FRAMEWORKS, HERE, Results, Tmb, first_fit, interleaved, note, seconds

import jaxassess as ja
from jaxassess.inference.descent import Search
from jaxassess.inference.marginal import FixedEffects

sys.path.insert(0, str(HERE.parent / "tests" / "kinds" / "state_space"))
from north_sea_cod import write_cod

SOURCE = HERE.resolve().parent.parent / "shared" / "peers" / "sam-nscod"


def tmb_inputs(problem):
    """The same data, sharing of parameters and starting values."""
    model, layout = problem.arrays, problem.layout
    positive, start = np.flatnonzero(layout.is_log), layout.unpack(layout.values)

    def places(mapped):
        return np.where(mapped.places >= 0, np.searchsorted(positive, mapped.places), -1)

    def of_both(name):
        return [getattr(errors, name) for errors in (model.catch, model.surveys.errors)]

    series, age, year = seen = np.nonzero(np.concatenate(of_both("seen")))
    catchability = places(model.surveys.catchability)[series - 1, age]
    data = {"mortality": model.biology.natural_mortality, "catch_weight": model.catch_weight}
    data |= {"maturity": model.biology.maturity, "stock_weight": model.biology.stock_weight}
    data |= {
        "fbar_weights": model.fbar_weights,
        "numbers_sd_of_age": places(model.numbers_sd),
        "f_sd_of_age": places(model.walk_sd),
        "log_observed": np.concatenate(of_both("log_observed"))[seen],
        "series": series,
        "year": year,
        "age": age,
        "sd_place": np.concatenate([places(sd) for sd in of_both("sd")])[series, age],
        "factor_place": np.where(series == 0, places(model.catch_scaling)[age, year], catchability),
        "timing": np.append(0.0, model.surveys.timing),
    }
    parameters = {
        "log_positive": layout.start[positive],
        "atanh_correlation": np.arctanh(start["fishing.correlation"]),
        "log_numbers": start["log_numbers"],
        "log_f": start["log_f"],
    }
    return {"data": data, "parameters": parameters, "random": ["log_numbers", "log_f"]}


def gradient_timer(model, fixed):
    """As in a search, each gradient is at new values and starts from the last one's states."""
    problem = model.problem().repeated(1000)
    objective = FixedEffects(problem.compiled(), problem.layout.start)
    points = itertools.cycle([fixed, fixed + 0.01])

    def gradient():
        assert np.isfinite(objective.descend(Search.standing(next(points))).gradient).all()

    gradient()
    return lambda: seconds(gradient, 10)


def main():
    results = Results(__doc__)
    if not SOURCE.exists():
        raise SystemExit(__doc__)
    with tempfile.TemporaryDirectory() as short, tempfile.TemporaryDirectory() as long:
        path = write_cod(SOURCE, short)
        model, longer = ja.load_model(path), ja.load_model(write_cod(SOURCE, long, repeats=10))
        first = first_fit(path)
    # The third fit is the first on optimised code.
    fit = [ja.fit(model) for _ in range(3)][-1]
    peers = [Tmb("state_space", tmb_inputs(fit.problem), framework) for framework in FRAMEWORKS]
    peer_first = [peer.compile_seconds + peer.ask("fit()") for peer in peers]
    objective = peers[0].ask("best$objective")
    note(f"Objective: ours {fit.objective:.6f}, TMB {objective:.6f}.")
    if abs(objective - fit.objective) > 1e-4:
        raise SystemExit("The two programs do not reach the same optimum.")
    timers = [lambda peer=peer: peer.ask("fit()") for peer in peers]
    ours, *theirs = interleaved(lambda: seconds(lambda: ja.fit(model)), *timers)
    for framework, peer, whole, compiled in zip(FRAMEWORKS, peers, peer_first, theirs, strict=True):
        note(f"{framework}: {whole:.1f} s for a first fit, and {compiled:.2f} s once compiled.")
        peer.close()
    results.faster("fit with standard errors, already compiled (s)", ours, min(theirs), 6)
    results.faster("first fit from nothing (s)", first, min(peer_first), 5)
    fixed = fit.array("working_estimate")[~fit.problem.layout.is_random]
    times = interleaved(gradient_timer(longer, fixed), gradient_timer(model, fixed))
    results.at_most("gradient with ten times the years, against our own (s)", *times, 12)
    results.show()


if __name__ == "__main__":
    main()
