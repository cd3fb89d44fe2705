"""Train a predictor on one second of the future, and tell it where the signal ends up.

An LSTM reads 10 samples and learns to predict the next 10. No data reaches further, but a penalty
on a longer roll-out teaches it that every signal spends a second between 0.4 and 0.6.

Case study 5 of Leung, Aréchiga and Pavone's stlcg paper. A change from its settings: the padding
is -inf, so the stay must last its whole second, where the last sample alone would otherwise do.
"""

import math

import matplotlib.pyplot as plt
import torch
from _common import options, progress, save
from matplotlib.figure import Figure
from torch import Tensor, nn

import stlx

DT, SEEN, PREDICTED, ROLLED_OUT = 0.1, 10, 10, 40
SETTLES = stlx.parse("eventually always[0,1] 0.4 < s < 0.6")


def signals(count: int, length: int = SEEN + PREDICTED) -> Tensor:
    """Noisy tanh curves of random size, speed and timing, which tend to 0.5."""
    size, speed, middle = torch.rand(3, count, 1)
    curve = torch.tanh((0.9 + 0.4 * speed) * (DT * torch.arange(length) - 1.2 - 0.6 * middle))
    return 0.5 + (0.4 + 0.8 * size) * (curve - 1) + 0.01 * torch.randn(count, length)


class Predictor(nn.Module):
    def __init__(self, width: int = 32) -> None:
        super().__init__()
        self.encoder = nn.LSTM(1, width, batch_first=True)
        self.decoder = nn.LSTMCell(1, width)
        self.change = nn.Linear(width, 1)

    def forward(self, history: Tensor, length: int) -> Tensor:
        _, (hidden, cell) = self.encoder(history[..., None])
        state, future = (hidden[0], cell[0]), [history[:, -1:]]
        for _ in range(length):
            state = self.decoder(future[-1], state)
            future.append(future[-1] + DT * self.change(state[0]))
        return torch.cat(future[1:], dim=1)


def train(weight: float, seed: int, steps: int = 800) -> Predictor:
    torch.manual_seed(seed)
    model = Predictor()
    optimizer = torch.optim.Adam(model.parameters(), 0.01)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in progress(steps, f"weight {weight:g}"):
        history, future = signals(64).split([SEEN, PREDICTED], dim=1)
        predicted = model(history, ROLLED_OUT if weight else PREDICTED)
        loss = torch.sum((predicted[:, :PREDICTED] - future) ** 2)
        if weight:
            robustness = SETTLES.robustness(predicted, dt=DT, padding=-math.inf)
            loss = loss + weight * torch.relu(-robustness).sum()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
    return model.requires_grad_(False)


def outcome(model: Predictor, truth: Tensor) -> tuple[float, float]:
    """The short-term error, and the share of long roll-outs that satisfy the formula."""
    predicted = model(truth[:, :SEEN], ROLLED_OUT)
    error = (predicted[:, :PREDICTED] - truth[:, SEEN : SEEN + PREDICTED]).square().mean().sqrt()
    return float(error), float(
        SETTLES.satisfied(predicted, dt=DT, padding=-math.inf).float().mean()
    )


def draw(models: dict[str, Predictor], truth: Tensor) -> Figure:
    figure, panels = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
    times, some = DT * torch.arange(SEEN + ROLLED_OUT), truth[:12]
    for axes, (name, model), color in zip(panels, models.items(), ("C0", "C1"), strict=True):
        axes.axhspan(0.4, 0.6, color="green", alpha=0.15, lw=0, label="band to stay in for 1 s")
        data = axes.plot(times[: some.shape[1]], some.T, color="gray", lw=0.6)
        rolled = axes.plot(times[SEEN:], model(some[:, :SEEN], ROLLED_OUT).T, color=color, lw=1)
        data[0].set_label("data")
        rolled[0].set_label("roll-outs")
        axes.axvline(times[some.shape[1] - 1], color="black", ls=":", lw=1, label="end of the data")
        axes.set(title=f"{name}: {outcome(model, truth)[1]:.1%} satisfy it", xlabel="time")
        axes.legend(loc="lower right")
    panels[0].set_ylabel("s")
    return figure


def main() -> None:
    chosen = options(__file__, __doc__, seed=True)
    torch.set_num_threads(1)  # More only slow a network this small.
    models = {"plain": train(0, chosen.seed), "with the formula": train(0.1, chosen.seed)}
    unseen = signals(500)
    print(f"The formula: {SETTLES}")
    for name, model in models.items():
        error, share = outcome(model, unseen)
        print(f"{name + ':':18}short-term error {error:.3f}, {share:.1%} of roll-outs satisfy it")
    save(draw(models, unseen), chosen.out)


if __name__ == "__main__":
    main()
