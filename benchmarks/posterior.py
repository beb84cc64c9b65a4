"""Posterior sampling and self-test refits on western bluefin, against numpyro's default NUTS and TMB."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import tmb_inputs
from harness import MODELS, Results, Tmb, note

import jaxassess as ja
from jaxassess.analyses.diagnostic.selftest import simulated_arrays
from jaxassess.inference import density, nuts
from jaxassess.inference.constraints import Constraints
from jaxassess.inference.refits import standing
from jaxassess.io.posterior_files import arviz

WARMUP, DRAWS, CHAINS = 300, 1000, 4
# The default is given one chain, which loses it nothing: it runs its chains one after another on a CPU.
DEFAULT_DRAWS = 700
DATA_SETS, ROUNDS = 200, 4


def timed(function):
    """The answer, with wall and processor seconds."""
    wall, processor = time.perf_counter(), time.process_time()
    answer = function()
    return answer, time.perf_counter() - wall, time.process_time() - processor


def least_ess(x):
    import xarray as xr

    return float(arviz().ess(xr.Dataset({"x": (("chain", "draw", "element"), x)}), method="bulk")["x"].min())


def sampling(results):
    import jax
    from numpyro.infer import MCMC, NUTS

    fit = ja.fit(MODELS / "bluefin-west" / "scaa-priors.toml")
    problem, x = fit.problem, fit.array("working_estimate")
    programs, inputs = problem.programs, problem.inputs()

    def ours(draws):
        space = density.whitened(problem, x, problem.compiled().curvature(x))
        settings = nuts.Settings(CHAINS, WARMUP, draws, 0.8, 0)
        return space, nuts.run_chains(programs, space, inputs, settings, lambda stage: None, False)[0]

    (space, _), first, _ = timed(lambda: ours(0))
    # The same density in unbounded coordinates, started at its mode but not whitened.
    plain = space._replace(factor=Constraints.of(problem.layout).basis(np.ones(x.size, bool)))

    def default(key):
        kernel = NUTS(potential_fn=lambda z: density.potential(programs, z, plain, inputs)[0])
        chain = MCMC(kernel, num_warmup=WARMUP, num_samples=DEFAULT_DRAWS, progress_bar=False)
        chain.run(key, init_params=jax.numpy.zeros(plain.factor.shape[1]))
        return chain.get_samples(group_by_chain=True)

    compiled, compiling, _ = timed(lambda: jax.jit(default).lower(jax.random.key(0)).compile())
    note(f"Compiling, not counted: ours {first:.1f} s with a trial warm-up, the default {compiling:.1f} s")
    runs = {
        "ours": (space, *timed(lambda: ours(DRAWS)[1])),
        "default": (plain, *timed(lambda: np.asarray(compiled(jax.random.key(0))))),
    }
    rates = {}
    for name, (own, z, wall, processor) in runs.items():
        draws = nuts.evaluate(programs, z.reshape(-1, z.shape[-1]), own, inputs)
        ess = least_ess(draws.x.reshape(*z.shape[:2], -1))
        rates[name] = ess / wall
        note(
            f"{name}: {z.shape[0]} x ({WARMUP} + {z.shape[1]}) iterations, least bulk ESS {ess:.0f} in "
            f"{wall:.1f} s, or {ess / processor:.1f} a processor second; median final spawning biomass "
            f"{np.median(draws.derived['ssb_final']):,.0f}"
        )
    measure = "seconds for each effective draw (least bulk ESS), warm-up included, against default NUTS"
    results.faster(measure, 1 / rates["ours"], 1 / rates["default"], 15)


def selftest(results, fit, tmb):
    """Both refit from the base optimum and give standard errors, which coverage needs."""
    x = fit.array("working_estimate")
    sets = list(simulated_arrays(standing(fit.problem, x), DATA_SETS, 0))
    cells = int(sets[0].compositions[0].bins.counted.sum())
    tmb.assign("indices", np.array([each.indices.errors.log_observed for each in sets]))
    tmb.assign("cells", np.array([each.compositions[0].bins.log_observed[:cells] for each in sets]))
    tmb.ask("fit(); base <- best$par; ssb <- c(); 0")
    loop = (
        "seconds(for (i in {}:{}) {{ data <- inputs$data; data$index_log <- indices[i, ]; "
        "data$cell_log <- cells[i, ]; object <- make(data); found <- optimum(object, base); "
        "values <- sdreport(object, found$par)$value; ssb[i] <- tail(values[names(values) == 'ssb'], 1) }})"
    )
    share, ours, peer = DATA_SETS // ROUNDS, [], 0.0
    for number in range(ROUNDS):
        peer += tmb.ask(loop.format(number * share + 1, (number + 1) * share))
        if number % 2 == 0:
            ours.append(timed(lambda: ja.diagnose(fit, only="selftest", data_sets=DATA_SETS)))
    refits = ours[0][0].table("selftest_refits")
    difference = np.abs(tmb.ask("ssb") / refits["ssb_final"] - 1)[refits["status"] == "converged"]
    note(
        f"{len(difference)} of our {DATA_SETS} refits converged, in {ours[0][2]:.1f} processor seconds. TMB's "
        f"final spawning biomass differs from ours by a median of {difference.median():.1e}."
    )
    seconds = float(np.median([wall for _, wall, _ in ours]))
    results.faster(f"{DATA_SETS} self-test refits with standard errors, against TMB (s)", seconds, peer, 4)


def main():
    results = Results(__doc__)
    fit = ja.fit(MODELS / "bluefin-west" / "scaa.toml")
    inputs = tmb_inputs.catch_at_age(fit.problem)
    with ThreadPoolExecutor(1) as background:
        building = background.submit(Tmb, "catch_at_age", inputs)
        # Our programs are compiled while the template is, and nothing is timed until both are done.
        ja.diagnose(fit, only="selftest", data_sets=20)
        tmb = building.result()
    try:
        selftest(results, fit, tmb)
    finally:
        tmb.close()
    sampling(results)
    results.show()


if __name__ == "__main__":
    main()
