"""Chains of numpyro's No-U-Turn sampler.

numpyro's own driver runs chains in parallel only if JAX was started with several CPU devices, and compiles
the data in. Its kernel is therefore driven from here, a few iterations to a call.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError
from jaxassess.inference.batches import on_cores, over_rows, seeds
from jaxassess.inference.compiling import current_device
from jaxassess.inference.density import Space, potential
from jaxassess.inference.integrated import Integrated
from jaxassess.inference.marginal import Marginal
from jaxassess.inference.objective import CompiledModel, Inputs

Points: TypeAlias = Float[Array, "draw z"]
MAX_TREE_DEPTH = 10
_ITERATIONS_A_CALL = 25


class Settings(NamedTuple):
    chains: int
    warmup: int
    draws: int
    target_acceptance: float
    seed: int


class Evaluated(NamedTuple):
    """The model at each of many points."""

    potential: Float[Array, " draw"]
    x: Float[Array, "draw parameter"]
    terms: dict[str, Float[Array, "draw ..."]]
    derived: dict[str, Float[Array, "draw ..."]]


def evaluate(programs: CompiledModel, z: Points, space: Space | None, inputs: Inputs) -> Evaluated:
    """With no `space`, the points are working vectors and the potential is the objective."""

    def at(z: Float[Array, " z"], space: Space | None, inputs: Inputs) -> tuple[Any, ...]:
        value, x, outputs = potential(programs, z, space, inputs)
        return value, x, outputs.terms, outputs.derived

    return Evaluated(*over_rows(programs, "draws", at, z, space, inputs))


def run_chains(
    programs: CompiledModel,
    space: Space | Integrated,
    inputs: Inputs,
    settings: Settings,
    progress: Callable[[str], None],
    vectorised: bool,
    objective: Marginal | None = None,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The coordinates of each draw after warm-up, and the sampler's statistics, by chain and draw.

    An `Integrated` space needs its `objective`.
    """

    def energies(z: Points) -> Float[Array, " draw"]:
        if isinstance(space, Space):
            return evaluate(programs, z, space, inputs).potential
        assert objective is not None
        return space.energies(objective, z)

    size = (space if isinstance(space, Space) else space.space).factor.shape[1]
    begin, advance = _programs(programs, settings.warmup, vectorised)
    shared = jax.device_put((np.float64(settings.target_acceptance), space, inputs), current_device())
    starts = (seeds(settings.seed, 0, settings.chains), *_starts(energies, size, settings))
    states = [begin(start, *shared) for start in ([starts] if vectorised else zip(*starts, strict=True))]
    total, kept = settings.warmup + settings.draws, []

    def further(state: Any) -> tuple[Any, Any]:
        state, trace = advance(state, *shared)
        trace = jax.tree.map(np.asarray, trace)
        return state, trace if vectorised else jax.tree.map(lambda each: each[None], trace)

    for done in range(0, total, _ITERATIONS_A_CALL):
        states, traces = map(list, zip(*on_cores(further, states), strict=True))
        kept.append(jax.tree.map(lambda *chains: np.concatenate(chains), *traces))
        stage = "Warming up" if done < settings.warmup else "Sampling"
        progress(f"{stage}: {min(done + _ITERATIONS_A_CALL, total)} of {total} in {settings.chains} chains")
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[:, settings.warmup : total], *kept)


def _starts(energies: Callable[[Points], Array], size: int, settings: Settings) -> tuple[Points, Array]:
    """Draws from the normal approximation, pulled in wherever the posterior is far below it."""
    z = np.random.default_rng(settings.seed).normal(size=(settings.chains, size))
    z = np.vstack([z, np.zeros_like(z[0])])
    for _ in range(30):
        energy = energies(z)
        with np.errstate(invalid="ignore"):
            far = ~(energy - energy[-1] < 10 + 2 * z.shape[1])
        if not far.any():
            return z[:-1], energy[:-1]
        z[far] /= 2
    raise InputError("The posterior is not finite near the fit. Check the priors against the bounds.")


def _programs(programs: CompiledModel, warmup: int, vectorised: bool) -> tuple[Any, Any]:
    import numpyro
    from numpyro.infer.hmc import hmc
    from numpyro.infer.util import ParamInfo

    def density(space: Space | Integrated, inputs: Inputs) -> Callable[[Array], Array]:
        if isinstance(space, Integrated):
            return lambda z: space.potential(programs, z, inputs)
        return lambda z: potential(programs, z, space, inputs)[0]

    def kernel(start: tuple[Array, ...], acceptance: Array, *model: Any) -> tuple[Any, Any]:
        key, z, energy = start
        initialise, step = hmc(potential_fn_gen=density)
        # The normal approximation's gradient serves for the first half step, which saves a compilation.
        state = initialise(
            ParamInfo(z, energy, z),
            warmup,
            step_size=z.size**-0.25,
            target_accept_prob=acceptance,
            trajectory_length=None,
            max_tree_depth=MAX_TREE_DEPTH,
            model_args=model,
            rng_key=key,
        )
        return state, step

    def begin(start: tuple[Array, ...], *shared: Any) -> Any:
        return kernel(start, *shared)[0]

    def advance(state: Any, acceptance: Array, *model: Any) -> tuple[Any, Any]:
        _, step = kernel((state.rng_key, state.z, state.potential_energy), acceptance, *model)

        def iterate(state: Any, _: None) -> tuple[Any, Any]:
            state = step(state, model)
            statistics = {
                "lp": -state.potential_energy,
                "energy": state.energy,
                "diverging": state.diverging,
                "acceptance_rate": state.accept_prob,
                "n_steps": state.num_steps,
                "step_size": state.adapt_state.step_size,
            }
            return state, (state.z, statistics)

        return jax.lax.scan(iterate, state, length=_ITERATIONS_A_CALL)

    def compiled(function: Callable[..., Any]) -> Any:
        name = f"NUTS {function.__name__} {warmup} {vectorised} {numpyro.__version__}"
        over_chains = jax.vmap(function, (0, None, None, None)) if vectorised else function
        return programs.program(name, over_chains)

    return compiled(begin), compiled(advance)
