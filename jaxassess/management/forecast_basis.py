"""What a short-term forecast starts from: a fitted stock under stated assumptions, and draws of that."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.population.dynamics import State
from jaxassess.population.parts import Biology, Fleets, Recruitment
from jaxassess.population.stock import Averaging, Conditions, FittedStock

Part = TypeVar("Part", Biology, Fleets)
_CERTAIN = 1e-9
"""A smaller standard error of a logarithm is rounding."""


@jax.tree_util.register_static
@dataclass(frozen=True)
class Choices:
    starts_within_fit: bool
    """The first year is the fit's last, and not the one after."""
    recruitment: Literal["geometric_mean", "mean", "resample", "curve"]


class Assumptions(NamedTuple):
    """Rows are the years of the forecast and one more. A stated array is NaN where nothing is stated."""

    choices: Choices
    averaging: Averaging
    fishing_years: Float[Array, " year"]
    """Weights on the years of the fit, as are the next two."""
    status_quo_years: Float[Array, " year"]
    recruitment_years: Float[Array, " year"]
    rescales: Float[Array, ""]
    """1 if each year's F is scaled to the same mean F before they are averaged."""
    biology: dict[str, Float[Array, "row age"]]
    fleets: dict[str, Float[Array, "row fleet age"]]
    selectivity: Float[Array, "fleet age"]
    recruits: Float[Array, " row"]
    survivors: Float[Array, " older_age"]


class Before(NamedTuple):
    """The year before, as far as a target may refer to it."""

    fbar: Float[Array, "..."]
    ssb: Float[Array, "..."]


class Basis(NamedTuple):
    """Every element is zero or more, so that its error can be lognormal."""

    start: State
    before: Before
    effort: Float[Array, "fleet ..."]
    """Recent effort, for a selectivity with a peak of 1."""
    conditions: Conditions
    """Each array has a row a year, or one for all. Its unfished recruits are the year's recruits at `ssb0`."""
    follows_curve: Float[Array, "row ..."] | None
    survival_error: Float[Array, "row older_age ..."] | None


def basis_of(stock: FittedStock, assumed: Assumptions) -> Basis:
    history, structure, choices = stock.history, stock.structure, assumed.choices
    future, first = stock.future(assumed.averaging), len(history.f) - choices.starts_within_fit
    fbar = structure.fbar(history.f.T, history.numbers[:, :, 0].T, stock.biology.stock_weight.T)
    effort, selectivity = _recent_fishing(stock, fbar, assumed)
    start = stock.state(first)
    fleets = _overlaid(future.fleets, assumed.fleets)._replace(selectivity=selectivity[None])
    # A fit without discards has no weights for them, and a forecast may still state a share.
    discarded = jnp.where(fleets.discard_weight > 0, fleets.discard_weight, fleets.catch_weight)
    conditions = Conditions(
        _overlaid(future.biology, assumed.biology),
        fleets._replace(discard_weight=discarded),
        _recruitment(stock, future.recruitment, assumed),
        None,  # type: ignore[arg-type]
    )
    follows_curve = (1.0 * jnp.isnan(assumed.recruits)).at[0].multiply(1.0 - choices.starts_within_fit)
    return Basis(
        start._replace(survivors=_stated_or(assumed.survivors, start.survivors)),
        Before(assumed.status_quo_years @ fbar, history.spawning_biomass[first - 1]),
        effort,
        conditions,
        follows_curve if choices.recruitment == "curve" else None,
        None,
    )


def _stated_or(stated: Array, otherwise: Array) -> Array:
    return jnp.where(jnp.isnan(stated), otherwise, stated)


def _overlaid(part: Part, stated: dict[str, Array]) -> Part:
    return part._replace(**{name: _stated_or(each, getattr(part, name)) for name, each in stated.items()})


def _recent_fishing(stock: FittedStock, fbar: Array, assumed: Assumptions) -> tuple[Array, Array]:
    """Each fleet's effort and selectivity. A fleet that was idle keeps the selectivity that it last had."""
    weights = assumed.fishing_years
    fished = weights * (fbar > 0)
    alike = fished / jnp.where(fbar > 0, fbar, 1.0) * (weights @ fbar) / (fished.sum() + 1e-100)
    weights = jnp.where(assumed.rescales, alike, weights)
    pattern = jnp.tensordot(weights, stock.history.effort[:, :, None] * stock.fleets.selectivity, 1)
    effort = pattern.max(axis=1)
    shape = jnp.where(effort[:, None] > 0, pattern, stock.outlook.base_selectivity)
    shape = _stated_or(assumed.selectivity, shape)
    # A closed fishery with a stated selectivity reopens. Any effort serves, since its targets scale it.
    effort = jnp.where(effort.any(), effort, 0.1)
    peak = shape.max(axis=1, keepdims=True)
    return effort, shape / jnp.where(peak > 0, peak, 1.0)


def _recruitment(stock: FittedStock, curve: Recruitment, assumed: Assumptions) -> Recruitment:
    past, weights = stock.history.numbers[:, 0, 0], assumed.recruitment_years
    level = {
        "curve": curve.unfished_recruits[:, 0],
        "geometric_mean": jnp.exp(weights @ jnp.log(jnp.where(weights > 0, past, 1.0))),
    }.get(assumed.choices.recruitment, weights @ past)
    level = jnp.broadcast_to(level, assumed.recruits.shape)
    if assumed.choices.starts_within_fit:
        level = level.at[0].set(past[-1])
    return curve._replace(unfished_recruits=_stated_or(assumed.recruits, level)[:, None])


def pooled(basis: Basis) -> Basis:
    """With its fleets as one, which is the same forecast for as long as they keep their proportions."""
    fleets = basis.conditions.fleets
    if len(basis.effort) == 1:
        return basis
    killed = basis.effort[None, :, None] * fleets.selectivity
    landed = killed * fleets.landed_share

    def mean(values: Array, weights: Array) -> Array:
        total = weights.sum(axis=1, keepdims=True)
        return (values * weights).sum(axis=1, keepdims=True) / jnp.where(total > 0, total, 1.0)

    one = Fleets(
        killed.sum(axis=1, keepdims=True),
        mean(fleets.landed_share, killed),
        mean(fleets.catch_weight, landed),
        mean(fleets.discard_weight, killed - landed),
    )
    return basis._replace(effort=jnp.ones(1), conditions=basis.conditions._replace(fleets=one))


def both_bases(stock: FittedStock, assumed: Assumptions) -> tuple[Basis, Basis]:
    """With its fleets apart, and pooled."""
    basis = basis_of(stock, assumed)
    return basis, pooled(basis)


def basis_slopes(stock: FittedStock, changes: FittedStock, assumed: Assumptions) -> tuple[Basis, Basis]:
    """The change in both bases along each change in the stock (last axis)."""

    def along(change: FittedStock) -> tuple[Basis, Basis]:
        return jax.jvp(lambda stock: both_bases(stock, assumed), (stock,), (change,))[1]

    return jax.vmap(along, out_axes=-1)(changes)


def bases_by_draw(draws: FittedStock, assumed: Assumptions) -> tuple[Basis, Basis]:
    """With the draws along a last axis."""
    return jax.vmap(both_bases, (0, None), -1)(draws, assumed)


def pulled_back(stock: FittedStock, assumed: Assumptions, slope: Basis) -> FittedStock:
    """A quantity's gradient in the stock, from its gradient in the basis."""
    return jax.vjp(lambda stock: basis_of(stock, assumed), stock)[1](slope)[0]


def alone(basis: Basis) -> Basis:
    """As one simulation."""
    return jax.tree.map(lambda values: values[..., None], basis)


def picked(draws: Basis, picks: np.ndarray) -> Basis:
    """The chosen draws. What is the same in all of them stays as one."""

    def pick(values: np.ndarray) -> np.ndarray:
        varies = np.ptp(values, axis=-1) > _CERTAIN * values[..., 0]
        return values[..., picks] if varies.any() else values[..., :1]

    return jax.tree.map(pick, draws)


def lognormal_draws(basis: Basis, slopes: Basis, generator: np.random.Generator, count: int) -> Basis:
    """Draws with the estimates as their medians, and the covariance that the slopes give their logarithms."""
    values, structure = jax.tree.flatten(basis)
    rows = [
        (slope / np.where(value > 0, value, np.inf)[..., None]).reshape(value.size, slope.shape[-1])
        for value, slope in zip(values, jax.tree.leaves(slopes), strict=True)
    ]
    uncertain = [np.linalg.norm(each, axis=1) > _CERTAIN for each in rows]
    root = np.concatenate([each[chosen] for each, chosen in zip(rows, uncertain, strict=True)])
    if root.shape[1] > len(root):
        # The symmetric root takes fewer random numbers, and is the same on any machine.
        variances, axes = np.linalg.eigh(root @ root.T)
        root = axes * np.sqrt(np.maximum(variances, 0.0)) @ axes.T
    errors = np.exp(root @ generator.standard_normal((root.shape[1], count)))
    drawn = []
    for value, chosen, own in zip(
        values, uncertain, np.split(errors, np.cumsum([each.sum() for each in uncertain])), strict=False
    ):
        factor = np.ones((value.size, count if chosen.any() else 1))
        factor[chosen] = own if chosen.any() else 1.0
        drawn.append(value[..., None] * factor.reshape(*value.shape, factor.shape[1]))
    return jax.tree.unflatten(structure, drawn)
