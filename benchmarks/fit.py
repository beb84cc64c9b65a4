"""Fits of the western and eastern bluefin models beside the same models as TMB templates.

TMB is built with both of its AD libraries, and each row takes whichever is the faster at it.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import tmb_inputs
from harness import (
    COMMAND,
    FRAMEWORKS,
    HERE,
    MODELS,
    Results,
    Tmb,
    first_fit,
    interleaved,
    note,
    run,
    seconds,
)

import jaxassess as ja
from jaxassess.inference.compiling import Compiled

WEST, EAST = MODELS / "bluefin-west" / "scaa.toml", MODELS / "bluefin-east" / "rc.toml"
REPEATS = 200


def gradient_timers(problem, x):
    """Seconds for a value and gradient inside a compiled loop, as the optimiser takes them, and from Python."""
    import jax

    def once(x, inputs):
        (value, _), gradient = problem.programs.value_and_grad(x, inputs)
        return value, gradient

    def repeated(x, inputs):
        def step(_, x):
            # Each evaluation depends on the last, so that none can be left out.
            value, gradient = once(x, inputs)
            return x + 1e-200 * value * gradient

        return jax.lax.fori_loop(0, REPEATS, step, x)

    arguments = jax.device_put((x, problem.inputs()))
    loop, call = (Compiled(each, "benchmark").prepare(*arguments).result() for each in (repeated, once))
    return (
        lambda: seconds(lambda: jax.block_until_ready(loop(*arguments))) / REPEATS,
        lambda: seconds(lambda: jax.block_until_ready(call(*arguments)), REPEATS),
    )


def check_agreement(name, fit, tmb):
    """At our optimum, away from it, and at TMB's own optimum."""
    objective, best = fit.problem.compiled(), fit.array("working_estimate")
    gaps = []
    for x in (best, best + np.random.default_rng(0).normal(0, 1e-3, best.size)):
        tmb.assign("x", x)
        gaps.append(abs(tmb.ask("object$fn(x)") - objective.value(x)))
    assert max(gaps) < 1e-8, gaps
    above = tmb.ask("best$objective") - fit.objective
    note(
        f"{name}: the objectives agree to {max(gaps):.0e}. TMB's optimiser stops {above:.0e} above our optimum."
    )


def against_tmb(results, name, path, template, inputs_of, targets):
    model = ja.load_model(path)
    fit = ja.fit(model)
    peers = [Tmb(template, inputs_of(fit.problem), framework) for framework in FRAMEWORKS]
    first = [peer.compile_seconds + peer.ask("fit()") for peer in peers]
    check_agreement(name, fit, peers[0])

    def against(ours, expression):
        return interleaved(*ours, *(lambda peer=peer: peer.ask(expression) for peer in peers))

    def both(values, scale=1):
        return ", ".join(
            f"{each} {scale * value:.3g}" for each, value in zip(FRAMEWORKS, values, strict=True)
        )

    timers = gradient_timers(fit.problem, fit.array("working_estimate"))
    ours, called, *theirs = against(timers, f"gradient({REPEATS})")
    note(
        f"{name}: ms for a value and gradient: ours called from Python {1e3 * called:.3g}, {both(theirs, 1e3)}."
    )
    results.faster(f"{name}: ms for a value and gradient", 1e3 * ours, 1e3 * min(theirs), targets["gradient"])

    brief = seconds(lambda: ja.fit(model))
    ja.fit(model)
    ours, *theirs = against([lambda: seconds(lambda: ja.fit(model))], "fit()")
    note(f"{name}: s for a second fit, which is not yet optimised: {brief:.3g}.")
    note(f"{name}: s for a compiled fit: ours {ours:.3g} {fit_stages(model)}, {both(theirs)}.")
    if "fit" in targets:
        results.faster(
            f"{name}: s for a fit with standard errors, compiled", ours, min(theirs), targets["fit"]
        )

    ours = first_fit(path)
    note(f"{name}: s for a first fit: {both(first)}.")
    results.faster(f"{name}: s for a first fit from nothing", ours, min(first), targets["first"])
    for peer in peers:
        peer.close()


def fit_stages(model):
    stages = ja.fit(model).summary["seconds"]
    return f"(optimise {stages['optimise']:.3g}, uncertainty {stages['uncertainty']:.3g})"


def lengthened(folder, times):
    """The western model with its history repeated."""
    for name in ("catch", "catch_at_age", "indices"):
        table = pd.read_csv(WEST.with_name(f"{name}.csv"))
        copies = [table.assign(year=table["year"] + 62 * copy) for copy in range(times)]
        pd.concat(copies).to_csv(folder / f"{name}.csv", index=False)
    path = folder / f"{times}.toml"
    path.write_text(WEST.read_text().replace("years = [1950, 2011]", f"years = [1950, {1949 + 62 * times}]"))
    return path


def scaling(results, folder):
    (folder / "long").mkdir()
    paths = [lengthened(folder / "long", 10), WEST]
    problems = [ja.load_model(path).problem() for path in paths]
    long, short = interleaved(*(gradient_timers(each, each.layout.start)[0] for each in problems))
    results.at_most(
        "ms for a gradient with ten times the years, against the model's own", 1e3 * long, 1e3 * short, 12
    )

    environment = {"JAXASSESS_CACHE": "off", "JAXASSESS_OPTIMISE": "always"}

    def compile_timer(path):
        return lambda: float(run([sys.executable, __file__, "compile", path], **environment)[2])

    long, short = interleaved(*map(compile_timer, paths), rounds=3)
    results.at_most("s to compile with ten times the years, against the model's own", long, short, 1.5)


def commands(results, folder):
    """Whole processes, with a cache of their own."""

    def timer(*words, **environment):
        command = [*COMMAND, "fit", WEST, "--out", folder / "fit", *words]
        return lambda: run(command, JAXASSESS_CACHE=str(folder / "cache"), **environment)[0]

    timers = timer("--no-report"), timer("--no-report", JAXASSESS_OPTIMISE="always"), timer()
    interleaved(*timers, rounds=1)
    ours, optimised, whole, bare = interleaved(*timers, lambda: run([sys.executable, "-c", "import jax"])[0])
    results.at_most("s for a warm fit --no-report, against import jax", ours, bare, 1.4)
    results.at_most("the same with JAXASSESS_OPTIMISE=always", optimised, bare, 1.4)
    results.at_most("s for a warm fit with its report, against --no-report", whole, ours, 2)
    # The cache is warmed by the years up to the last but one, and then meets the whole.
    environment = {"JAXASSESS_CACHE": str(folder / "last-year")}
    command = [*COMMAND, "fit", WEST, "--out", folder / "fit", "--no-report"]
    run([*command, "--set", "years=[1950, 2010]"], **environment)
    results.at_most(
        "s with one more year of data, against a warm fit", run(command, **environment)[0], ours, None
    )


def own_model(results, folder):
    def processes(number):
        command, cache = [sys.executable, HERE / "own_model.py"], str(folder / f"own-{number}")
        runs = [run(command, JAXASSESS_CACHE=cache) for _ in range(2)]
        return [(float(output), whole) for whole, _, output in runs]

    first, second = np.median([processes(number) for number in range(3)], axis=0)
    results.faster("s to fit a user's Problem in a second process, against its first", second[0], first[0], 3)
    results.faster("the same, with Python's start and the imports", second[1], first[1], 3)


def main():
    results = Results(__doc__)
    targets = {"gradient": 4, "fit": 6, "first": 8}
    against_tmb(results, "West", WEST, "catch_at_age", tmb_inputs.catch_at_age, targets)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        commands(results, folder)
        own_model(results, folder)
        scaling(results, folder)
        demo = ["advise", WEST.with_name("advice.toml"), "--skip", "diagnose,sample,mse,tune"]
        peak = run([*COMMAND, *demo, "--out", folder / "demo"], JAXASSESS_CACHE="off")[1]
        results.at_most("GB for the demo", peak, None, 1)
    against_tmb(
        results, "East", EAST, "catch_at_length", tmb_inputs.catch_at_length, {"gradient": 6, "first": 5}
    )
    results.show()


if __name__ == "__main__":
    if sys.argv[1:2] == ["compile"]:
        problem = ja.load_model(sys.argv[2]).problem()
        print(seconds(lambda: problem.compiled().first_order(problem.layout.start)))
    else:
        main()
