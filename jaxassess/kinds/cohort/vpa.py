"""The tuned VPA, as a pure function: the last year's F and the plus group's F ratio fix every cohort."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp

from jaxassess.arrays import Array, Float, Int
from jaxassess.inference.lookup import pick
from jaxassess.inference.objective import CompiledModel, Outputs
from jaxassess.inference.parameter_map import filled
from jaxassess.kinds.cohort import cohorts
from jaxassess.kinds.cohort.cohorts import Cohorts, fishing_mortality, survivors_at
from jaxassess.kinds.surveys import SurveyLayout
from jaxassess.likelihoods.indices import IndexErrors
from jaxassess.population.survival import mean_alive
from jaxassess.trees import Tree, static


class Vpa(Tree):
    """A tuned VPA, with parameter maps for its parameters."""

    exact: bool = static()
    stock: Cohorts
    terminal_f: Float[Array, " true_age"]
    """Before `terminal_shape` multiplies it."""
    terminal_shape: Float[Array, " true_age"]
    f_ratio: Float[Array, " year"]
    """F in the plus group over F at the age below."""
    errors: IndexErrors
    year: Int[Array, " value"]
    availability: Float[Array, "value age"]
    """What a fish adds to the index."""
    timing: Float[Array, "value 2"]
    """The start and end of the observation's period."""
    layout: SurveyLayout
    selectivity: Float[Array, "year index age"]
    steady: Float[Array, "last_year age"]
    """One over the sd of the change in log selectivity, or zero."""


def back_calculate(model: Vpa) -> tuple[Array, Array]:
    """Numbers and F by year and age."""
    stock, exact = model.stock, model.exact
    last_f = model.terminal_f * model.terminal_shape
    last_f = jnp.concatenate([last_f, last_f[-1:] * model.f_ratio[-1]])
    left = survivors_at(stock.catch[-1], last_f, stock.mortality[-1], exact)
    last = left * jnp.exp(last_f + stock.mortality[-1])

    def step(later: Array, year: tuple[Array, Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        catch, mortality, ratio = year
        young = _younger_f(catch[:-2], later[1:-1], mortality[:-2], exact)
        old = _oldest_f(catch[-2:], later[-1], mortality[-2:], ratio, exact)
        f = jnp.concatenate([young, old])
        left = jnp.concatenate([later[1:-1], survivors_at(catch[-2:], old, mortality[-2:], exact)])
        numbers = left * jnp.exp(f + mortality)
        return numbers, (numbers, f)

    earlier = (stock.catch[:-1], stock.mortality[:-1], model.f_ratio[:-1])
    _, (numbers, f) = jax.lax.scan(step, last, earlier, reverse=True)
    return jnp.concatenate([numbers, last[None]]), jnp.concatenate([f, last_f[None]])


def _root(excess: Callable[[Array], Array], solve: Callable[[], Array], shape: tuple[int, ...]) -> Array:
    """Independent roots, differentiated through their equations: the solver's steps are slow to compile."""
    return jax.lax.custom_root(
        excess, jnp.zeros(shape), lambda *_: solve(), lambda linear, change: change / linear(jnp.ones(shape))
    )


def _younger_f(catch: Array, survivors: Array, mortality: Array, exact: bool) -> Array:
    solve = partial(fishing_mortality, catch, survivors, mortality, exact)
    if not exact:
        return solve()
    return _root(
        lambda f: survivors * f * jnp.expm1(f + mortality) / (f + mortality) - catch, solve, catch.shape
    )


def _oldest_f(catch: Array, survivors: Array, mortality: Array, ratio: Array, exact: bool) -> Array:
    """F at the last two ages, which stand in `ratio` and together leave next year's plus group."""
    shape = jnp.stack([jnp.ones_like(ratio), ratio])

    def excess(log_f: Array) -> Array:
        return jnp.log(survivors_at(catch, jnp.exp(log_f) * shape, mortality, exact).sum() / survivors)

    def newton(log_f: Array, _: None) -> tuple[Array, None]:
        value, slope = jax.jvp(excess, (log_f,), (jnp.ones_like(log_f),))
        return log_f - value / slope, None

    def solve() -> Array:
        start = fishing_mortality((catch / shape).sum(), survivors, mortality[0], False)
        return jax.lax.scan(newton, jnp.log(start), length=2 * cohorts.NEWTON_STEPS)[0]

    return jnp.exp(_root(excess, solve, ())) * shape


def evaluate(values: Array, template: Vpa) -> Outputs:
    model: Vpa = filled(template, values)
    numbers, f = back_calculate(model)
    total = pick(f + model.stock.mortality, model.year)
    seen = model.availability * mean_alive(total, model.timing[:, :1], model.timing[:, 1:])
    fit = model.errors.fit(jnp.log((seen * pick(numbers, model.year)).sum(axis=1)))
    terms = {"indices": fit.terms}
    if len(model.steady):
        terms["selectivity_changes"] = _selectivity_changes(f, model.steady)
    surveys = model.layout.surveys(jnp.exp(fit.log_catchability), model.selectivity)
    stock = model.stock.fitted(numbers, f, surveys)
    return Outputs(terms, model.stock.derived(stock.history), {"stock": stock, "index_fit": fit})


def _selectivity_changes(f: Array, precision: Array) -> Array:
    """Yearly changes in log F, less their mean over ages, which is a change in effort."""
    recent, counted = f[-len(precision) - 1 :], precision > 0
    change = jnp.log(jnp.where(counted, recent[1:], 1.0) / jnp.where(counted, recent[:-1], 1.0))
    common = change.sum(axis=1, keepdims=True) / jnp.maximum(counted.sum(axis=1, keepdims=True), 1)
    return 0.5 * (((change - common) * precision) ** 2).sum(axis=1)


PROGRAMS = CompiledModel(evaluate, "vpa", storable=True)
