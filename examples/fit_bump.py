"""Fit a noisy bump with a small network, told that the top of the bump is flat.

Case study 4 of Leung, Aréchiga and Pavone's stlcg paper, on PyTorch. `fit_bump_jax.py` is its twin.
"""

import numpy as np
import torch
from _common import Array, bump_samples, options, progress, report_bump

import stlx

DT = 0.1
FLAT_TOP = stlx.parse("always[1,2.75] 0.48 < s < 0.52")


def fit(times: Array, samples: Array, weight: float, seed: int, steps: int = 3000) -> Array:
    """The network's output at `times`, after training with this weight on the formula."""
    torch.manual_seed(seed)
    network = torch.nn.Sequential(torch.nn.Linear(1, 32), torch.nn.Tanh(), torch.nn.Linear(32, 1))
    inputs = torch.tensor(3 * (times - times.mean()), dtype=torch.float32)[:, None]
    targets = torch.tensor(samples, dtype=torch.float32)
    optimizer = torch.optim.Adam(network.parameters(), 0.03)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in progress(steps, f"weight {weight:g}"):
        fitted = network(inputs)[:, 0]
        violation = torch.relu(-FLAT_TOP.robustness(fitted, dt=DT))
        loss = torch.sum((fitted - targets) ** 2) + weight * violation
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
    return network(inputs)[:, 0].detach().numpy()


def main() -> None:
    chosen = options(__file__, __doc__, seed=True)
    torch.set_num_threads(1)  # More only slow a network this small.
    times = DT * np.arange(40)
    samples = bump_samples(times, chosen.seed)
    fits = {
        "plain": fit(times, samples, 0, chosen.seed),
        "with the formula": fit(times, samples, 2, chosen.seed),
    }
    report_bump(FLAT_TOP, times, samples, fits, chosen.out)


if __name__ == "__main__":
    main()
