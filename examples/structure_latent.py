"""Give each value of a discrete latent variable a meaning that is chosen in advance.

An LSTM variational autoencoder learns trajectories that settle at 0.7, 0.35 or 0. The formula's
level `c` is computed from the latent, so each batch row has its own, which carries a gradient.
The plain model is trained the same way without the formula. It numbers the modes as it happens to,
which for some seeds is the meant order. Neither model is told the mode of a training curve.

Case study 6 of Leung, Aréchiga and Pavone's stlcg paper, with three changes for both models:

- The batch's average use of the latent values is held near the uniform prior. Otherwise the encoder
  soon gives nearly every curve the same value, and the decoder stops learning the other two. Like
  the prior, this assumes that the modes are about equally common.
- The gradient is clipped, because one spike in it can undo an encoding that is already learnt.
- Each latent value is decoded once a step, and the one-hot sample picks among the three curves.
  That gives the same curves as decoding each batch row, for less work, and the encoder's gradient
  then comes from what the other two values do decode to.
"""

import math

import matplotlib.pyplot as plt
import torch
from _common import options, progress, save
from matplotlib.figure import Figure
from torch import Tensor, nn

import stlx

DT, LENGTH = 0.25, 40
TIMES, LEVELS = DT * torch.arange(LENGTH), torch.tensor([0.7, 0.35, 0.0])
SETTLES = stlx.parse("always[7.5,9.75] $c - 0.025 < s < $c + 0.025")


def trajectories(count: int) -> tuple[Tensor, Tensor]:
    """Noisy curves that rise towards 1 and then settle at a level, and the index of that level."""
    modes = torch.randint(3, (count,))
    peak, turn = 0.9 + 0.2 * torch.rand(count, 1), 3.5 + torch.rand(count, 1)
    rise, fall = torch.sigmoid(3 * (TIMES - 1.5)), torch.sigmoid(2 * (TIMES - turn))
    curves = peak * rise * (1 - fall) + LEVELS[modes, None] * fall
    return curves + 0.05 * torch.randn(count, LENGTH), modes


class Autoencoder(nn.Module):
    def __init__(self, width: int = 24) -> None:
        super().__init__()
        self.encoder, self.logits = nn.LSTM(1, width, batch_first=True), nn.Linear(width, 3)
        self.decoder, self.output = nn.LSTM(4, width, batch_first=True), nn.Linear(width, 1)

    def encode(self, curves: Tensor) -> Tensor:
        return self.logits(self.encoder(curves[..., None])[0][:, -1])

    def decode(self, latent: Tensor) -> Tensor:
        clock = torch.linspace(-2, 2, LENGTH).expand(len(latent), -1)[..., None]
        inputs = torch.cat([latent[:, None].expand(-1, LENGTH, -1), clock], dim=-1)
        return self.output(self.decoder(inputs)[0])[..., 0]


def divergence(log_q: Tensor) -> Tensor:
    """Kullback-Leibler, of these log-probabilities from the uniform prior."""
    return torch.sum(log_q.exp() * (log_q + math.log(3)), dim=-1)


def train(weight: float, seed: int, steps: int = 1000) -> Autoencoder:
    torch.manual_seed(seed)
    model = Autoencoder()
    optimizer = torch.optim.Adam(model.parameters(), 0.01)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in progress(steps, f"weight {weight:g}"):
        curves, _ = trajectories(48)
        log_q = model.encode(curves).log_softmax(-1)
        latent = nn.functional.gumbel_softmax(log_q, hard=True)
        decoded = latent @ model.decode(torch.eye(3))
        error = torch.sum((decoded - curves) ** 2, dim=-1)
        robustness = SETTLES.robustness(decoded, dt=DT, params={"c": latent @ LEVELS})
        loss = torch.mean(error + 0.1 * divergence(log_q) + weight * torch.relu(-robustness))
        imbalance = divergence(log_q.exp().mean(0).log())
        optimizer.zero_grad()
        (loss + 5 * imbalance).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimizer.step()
        schedule.step()
    return model.requires_grad_(False)


def outcome(model: Autoencoder) -> tuple[Tensor, Tensor, float]:
    """Each latent value's final level and robustness, and the share of curves encoded as meant."""
    decoded, (curves, modes) = model.decode(torch.eye(3)), trajectories(500)
    robustness = SETTLES.robustness(decoded, dt=DT, params={"c": LEVELS})
    as_meant = model.encode(curves).argmax(-1) == modes
    return decoded[:, -10:].mean(-1), robustness, float(as_meant.float().mean())


def draw(models: dict[str, Autoencoder]) -> Figure:
    figure, panels = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
    curves, _ = trajectories(12)
    for axes, (name, model) in zip(panels, models.items(), strict=True):
        axes.plot(TIMES, curves.T, color="lightgray", lw=0.6, zorder=0)
        for k, (decoded, c) in enumerate(zip(model.decode(torch.eye(3)), LEVELS, strict=True)):
            axes.fill_between((7.5, 9.75), c - 0.025, c + 0.025, color=f"C{k}", alpha=0.35, lw=0)
            axes.plot(TIMES, decoded, color=f"C{k}", label=f"latent {k}, meant for {c:.2g}")
        axes.set(title=name, xlabel="time", ylim=(-0.15, 1.25))
    panels[0].set_ylabel("s")
    panels[1].legend(loc="upper right", fontsize="small")
    return figure


def main() -> None:
    chosen = options(__file__, __doc__, seed=True)
    torch.set_num_threads(1)  # More only slow a network this small.
    models = {"plain": train(0, chosen.seed), "with the formula": train(4, chosen.seed)}
    for name, model in models.items():
        levels, robustness, share = outcome(model)
        print(f"{name}: {share:.0%} of new curves get the latent value meant for them")
        for k in range(3):
            print(f"  latent {k} settles at {levels[k]:+.3f}, robustness {robustness[k]:+.3f}")
    save(draw(models), chosen.out)


if __name__ == "__main__":
    main()
