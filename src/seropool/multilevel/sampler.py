"""NumPyro's NUTS, compiled once for a whole chain and run in threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc

from seropool.multilevel.model import Model, Parameters


class Effort(NamedTuple):
    chains: int
    warmup: int
    draws: int


class Chains(NamedTuple):
    """Draws of all chains, one chain after another."""

    effort: Effort
    acceptance: float
    parameters: Parameters
    stats: dict[str, np.ndarray]
    """The sampler's own record, under ArviZ's names."""


class Sampler:
    """Fits `model_for(inputs)`. New inputs of the same shapes need no new compilation."""

    def __init__(self, model_for: Callable[[Any], Model], threads: int = 1) -> None:
        self._model_for = model_for
        self._threads = threads
        self._chain = jax.jit(self._run_chain, static_argnames=("warmup", "draws"))

    def sample(
        self, inputs: Any, effort: Effort, acceptance: float, rng: np.random.Generator
    ) -> Chains:
        """Each chain has its own key, so the draws do not depend on the number of threads."""
        sizes = {"warmup": effort.warmup, "draws": effort.draws}
        keys = rng.integers(2**32, size=(effort.chains, 2), dtype=np.uint32)
        # Double precision is set per thread, and leaves the caller's JAX as it was.
        with jax.enable_x64(True):
            compiled = self._chain.lower(inputs, keys[0], acceptance, **sizes).compile()

        def run(key: np.ndarray) -> Any:
            with jax.enable_x64(True):
                return jax.device_get(compiled(inputs, key, acceptance))

        with ThreadPoolExecutor(self._threads) as threads:
            chains = list(threads.map(run, keys))
        return Chains(
            effort, acceptance, *jax.tree.map(lambda *parts: np.concatenate(parts), *chains)
        )

    def _run_chain(self, inputs: Any, key: Any, acceptance: Any, warmup: int, draws: int) -> Any:
        model = self._model_for(inputs)
        start_key, chain_key = jax.random.split(jax.random.wrap_key_data(key))
        start, step = hmc(model.potential, algo="NUTS")
        state = start(
            jax.random.uniform(start_key, (model.dimension,), minval=-2, maxval=2),
            warmup,
            step_size=0.2,
            target_accept_prob=acceptance,
            trajectory_length=None,
            rng_key=chain_key,
        )

        def advance(state: Any, _: None) -> tuple[Any, Any]:
            state = step(state)
            stats = {
                "diverging": state.diverging,
                "energy": state.energy,
                "lp": -state.potential_energy,
                "n_steps": state.num_steps,
                "acceptance_rate": state.accept_prob,
            }
            return state, (state.z, stats)

        _, record = jax.lax.scan(advance, state, length=warmup + draws)
        positions, stats = jax.tree.map(lambda values: values[warmup:], record)
        parameters = jax.vmap(lambda position: model.unpack(position)[0])(positions)
        return jax.tree.map(jnp.asarray, parameters), stats
