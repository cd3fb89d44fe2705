"""`learn` on planted formulas and on noise; how its cost grows; and on public sets, if given them.

--naval   a folder with navalData.csv and navalLabels.csv, from the repository
          pigozzif/ExerciseLearningSTLFormulae
--tlinet  a clone of danyangl6/TLINet, to time beside it
--aeon    the wheel of aeon, which holds some sets of the UCR archive
"""

import argparse
import sys
import time
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from planted import SHAPES, recovered, walks
from timing import Rows, readable, times, traced_peak

import stlx

SEEDS = range(10)
MOST_WRONG = 0.005
TLINET_SECONDS = 150


def timed(job: Callable[[], object]) -> tuple[float, object]:
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result


def planted(_: argparse.Namespace) -> Rows:
    for shape in SHAPES:
        found = [recovered(shape, seed) for seed in SEEDS]
        yield f"planted: {shape}", f"median {np.median(found):.1%}, worst {min(found):.1%}"


def noise(_: argparse.Namespace) -> Rows:
    for count in 20, 100, 1000:
        with warnings.catch_warnings(record=True, action="always") as caught:
            for seed in range(20):
                rng = np.random.default_rng(seed)
                stlx.learn(walks(rng, count)["x"], rng.permutation(count) % 2)
        warned = sum("fit to noise" in str(each.message) for each in caught)
        yield f"{count:,} runs with labels drawn at random", f"{warned} of 20 seeds get the warning"


def growth(_: argparse.Namespace) -> Rows:
    def cost(rows: int, signals: int, samples: int) -> np.ndarray:
        rng = np.random.default_rng(0)
        x = np.cumsum(rng.normal(size=(signals, rows, samples)), axis=-1)
        labels = (x[0].max(axis=1) > samples**0.5 / 2) ^ (rng.random(rows) < 0.05)

        def job() -> object:
            return stlx.learn({f"x{k}": each for k, each in enumerate(x)}, labels)

        return np.array([timed(job)[0], traced_peak(job)])

    for what, small, large in [
        ("from 1,000 runs to 10,000", (1000, 2, 50), (10_000, 2, 50)),
        ("from 3 signals to 30", (200, 3, 50), (200, 30, 50)),
        ("from 500 samples to 5,000", (200, 2, 500), (200, 2, 5000)),
    ]:
        before, after = cost(*small), cost(*large)
        seconds, memory = after / before
        yield f"{what}: time; memory", f"{times(seconds)} ({readable(after[0])}); {times(memory)}"


def naval(chosen: argparse.Namespace) -> Rows:
    """It learns from 1,600 runs, and is judged on the other 400."""
    if chosen.naval is None:
        return
    paths = np.loadtxt(chosen.naval / "navalData.csv", delimiter=",").reshape(2000, -1, 2)
    labels = np.loadtxt(chosen.naval / "navalLabels.csv", delimiter=",") > 0

    def split(seed: int) -> list[np.ndarray]:
        return np.split(np.random.default_rng(seed).permutation(2000), [1600])

    def of(rows: np.ndarray) -> dict[str, np.ndarray]:
        return {"x": paths[rows, :, 0], "y": paths[rows, :, 1]}

    for flipped in 0, 0.1:
        spent, wrong = [], []
        for seed in SEEDS:
            seen, held = split(seed)
            given = labels[seen] ^ (np.random.default_rng([seed, 1]).random(1600) < flipped)
            start = time.perf_counter()
            phi = stlx.learn(of(seen), given, dt=5).formula
            spent.append(time.perf_counter() - start)
            wrong.append(np.mean(phi.satisfied(of(held), dt=5) != labels[held]))
        found = f"{np.mean(wrong):.2%} wrong, at worst {max(wrong):.2%}"
        yield f"naval, {flipped:.0%} of labels flipped", f"{found}, in {readable(np.median(spent))}"
    for seed in range(5) if chosen.tlinet else ():
        seconds, wrong = tlinet(chosen.tlinet, paths, labels, *split(seed), seed)
        yield f"TLINet on naval, seed {seed}", f"{wrong:.2%} wrong after {readable(seconds)}"


def tlinet(
    clone: Path,
    paths: np.ndarray,
    labels: np.ndarray,
    seen: np.ndarray,
    held: np.ndarray,
    seed: int,
) -> tuple[float, float]:
    """Its own model and settings, until its formula is good enough on the held-out runs."""
    import torch

    sys.path += [str(clone), str(clone / "naval")]
    import train_naval

    torch.manual_seed(seed)
    train_naval.length, train_naval.nc = paths.shape[1], 2
    model = train_naval.NavalModel(6, 2, paths.shape[1], [0.1] * 5, [0, 0])
    adam = torch.optim.Adam(model.parameters(), lr=0.1)
    x, signs = torch.tensor(paths), torch.tensor(2.0 * labels - 1)
    spent, least = 0.0, 1.0
    while least > MOST_WRONG and spent < TLINET_SECONDS:
        start = time.perf_counter()
        for rows in torch.tensor(seen)[torch.randperm(len(seen))].split(64):
            adam.zero_grad()
            robustness, penalty = model(x[rows])
            hinge = torch.relu(model.eps - signs[rows] * robustness).mean()
            (hinge - 1e-3 * model.eps + penalty).backward()
            adam.step()
        spent += time.perf_counter() - start
        least = min(least, 1 - float(model.accuracy_formula(x[held], signs[held])))
    return spent, least


def ucr(chosen: argparse.Namespace) -> Rows:
    """With more than two classes, a run is given to the one whose formula is the most robust."""

    def read(name: str, part: str) -> tuple[np.ndarray, np.ndarray]:
        with zipfile.ZipFile(chosen.aeon) as wheel:
            text = wheel.read(f"aeon/datasets/data/{name}/{name}_{part}.ts").decode()
        values, classes = zip(*[x.split(":") for x in text.split("@data")[1].split()], strict=True)
        return np.array([row.split(",") for row in values], float), np.array(classes)

    for name in ("GunPoint", "ItalyPowerDemand", "ArrowHead") if chosen.aeon else ():
        (x, labels), (fresh, truth) = read(name, "TRAIN"), read(name, "TEST")
        classes, start = np.unique(labels), time.perf_counter()
        formulas = [
            stlx.learn(x, labels == k).formula for k in classes[: 1 if len(classes) == 2 else None]
        ]
        spent = time.perf_counter() - start
        if len(formulas) == 1:
            chosen_classes = np.where(formulas[0].satisfied(fresh), *classes)
        else:
            scores = [phi.robustness(fresh) / phi.robustness(x).std() for phi in formulas]
            chosen_classes = classes[np.argmax(scores, axis=0)]
        shown = "; ".join(f"`{phi}`" for phi in formulas)
        yield name, f"{np.mean(chosen_classes == truth):.3f} in {readable(spent)}, by {shown}"


if __name__ == "__main__":
    parts = {part.__name__: part for part in (planted, noise, growth, naval, ucr)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}")
    for option in "--naval", "--tlinet", "--aeon":
        parser.add_argument(option, type=Path)
    arguments = parser.parse_args()
    print("| what | result |\n|---|--:|")
    for name in arguments.parts or parts:
        for what, result in parts[name](arguments):
            print(f"| {what} | {result} |", flush=True)
