"""Fit a noisy bump with a small network, told that the top of the bump is flat.

Case study 4 of Leung, Aréchiga and Pavone's stlcg paper, on plain JAX. `fit_bump.py` is its twin.
"""

import jax
import jax.numpy as jnp
import numpy as np
from _common import Array, Arrays, bump_samples, options, progress, report_bump

import stlx

DT = 0.1
FLAT_TOP = stlx.parse("always[1,2.75] 0.48 < s < 0.52")


def network(weights: Arrays, inputs: Array) -> Array:
    return jnp.tanh(inputs[:, None] * weights["w1"] + weights["b1"]) @ weights["w2"] + weights["b2"]


def fit(times: Array, samples: Array, weight: float, seed: int, steps: int = 3000) -> Array:
    """The network's output at `times`, after training with this weight on the formula."""
    inputs = jnp.asarray(3 * (times - times.mean()))

    def loss(weights: Arrays) -> Array:
        fitted = network(weights, inputs)
        violation = jax.nn.relu(-FLAT_TOP.robustness(fitted, dt=DT))
        return jnp.sum((fitted - samples) ** 2) + weight * violation

    @jax.jit
    def adam(weights: Arrays, mean: Arrays, square: Arrays, step: int) -> tuple[Arrays, ...]:
        gradient = jax.grad(loss)(weights)
        mean = jax.tree.map(lambda m, g: 0.9 * m + 0.1 * g, mean, gradient)
        square = jax.tree.map(lambda s, g: 0.999 * s + 0.001 * g**2, square, gradient)
        rate = 0.03 * (1 + jnp.cos(jnp.pi * step / steps)) / 2
        rate *= jnp.sqrt(1 - 0.999 ** (step + 1)) / (1 - 0.9 ** (step + 1))
        moved = {k: weights[k] - rate * mean[k] / (jnp.sqrt(square[k]) + 1e-8) for k in weights}
        return moved, mean, square

    w1, b1, w2 = jax.random.uniform(jax.random.key(seed), (3, 32), minval=-1)
    weights = {"w1": w1, "b1": b1, "w2": w2 / 32**0.5, "b2": jnp.zeros(())}
    mean = square = jax.tree.map(jnp.zeros_like, weights)
    for step in progress(steps, f"weight {weight:g}"):
        weights, mean, square = adam(weights, mean, square, step)
    return np.asarray(network(weights, inputs))


def main() -> None:
    chosen = options(__file__, __doc__, seed=True)
    times = DT * np.arange(40)
    samples = bump_samples(times, chosen.seed)
    fits = {
        "plain": fit(times, samples, 0, chosen.seed),
        "with the formula": fit(times, samples, 2, chosen.seed),
    }
    report_bump(FLAT_TOP, times, samples, fits, chosen.out)


if __name__ == "__main__":
    main()
