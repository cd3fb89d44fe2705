"""Random inputs in the unit cube, of the kinds that move a system far."""

import math

import numpy as np

from stlx.arrays import HostArray

_MOST_PARAMETERS = 8
"""Inputs of one axis that is longer than this may well be a signal."""
_BLOCK = 256
"""How many samples are interpolated at once."""


def in_time(shape: tuple[int, ...], rng: np.random.Generator) -> tuple[int, int]:
    """How many samples and channels to take the inputs for. One axis may be either."""
    size = int(np.prod(shape))
    if len(shape) > 1:
        return shape[0], size // shape[0]
    return (size, 1) if size > _MOST_PARAMETERS and rng.random() < 0.5 else (1, size)


def switching(rng: np.random.Generator, shape: tuple[int, ...], count: int) -> HostArray:
    """At the corners of the bounds, with a few switches. Those drive a system hardest."""
    points = []
    for _ in range(count):
        samples, channels = in_time(shape, rng)
        switches = rng.integers(1, samples + 1, min(rng.geometric(0.3), samples) - 1)
        pieces = np.searchsorted(np.sort(switches), np.arange(samples), side="right")
        points.append(rng.integers(2, size=(len(switches) + 1, channels))[pieces].ravel())
    return np.array(points, float)


def varied(rng: np.random.Generator, shape: tuple[int, ...], count: int) -> HostArray:
    """Smooth or piecewise constant, over any time scale, and from small to the whole range."""
    parts = []
    for share in np.array_split(np.arange(count), min(count, 32)):
        samples, channels = in_time(shape, rng)
        knots = round(samples ** rng.uniform(0.25, 1))
        values = rng.uniform(-0.5, 0.5, (len(share), knots, channels))
        if samples > 1:
            values *= np.minimum(2 ** rng.uniform(-5, 1, (len(share), 1, 1)), 1)
        points = 0.5 + (interpolated if rng.random() < 0.5 else held)(values, samples)
        parts.append(points.reshape(len(share), -1))
    return np.concatenate(parts)


def retimed(rng: np.random.Generator, shape: tuple[int, ...], point: HostArray) -> HostArray:
    """The same run, with a stretch of it a little earlier or later.

    An input may be a level, a rate or an acceleration, so it is one of its sums that is moved.
    """
    samples, channels = in_time(shape, rng)
    order, x = int(rng.integers(3)), point.reshape(samples, channels) - 0.5
    for _ in range(order):
        x = np.vstack([np.zeros(channels), np.cumsum(x, axis=0)])
    now = np.arange(len(x))
    knots = np.sort(rng.uniform(0, len(x) - 1, 2))
    lag = rng.choice([-1, 1]) * rng.uniform(0.5, max(2, samples / 25))
    then = now + np.interp(now, [0, *knots, len(x) - 1], [0, lag, lag, 0])
    moved = np.stack([np.interp(then, now, each) for each in x.T], axis=1)
    return np.asarray(0.5 + np.diff(moved, order, axis=0)).ravel()


def knot_of_each(samples: int, knots: int) -> HostArray:
    """The knots split the samples into even pieces."""
    return np.arange(samples) * knots // samples


def held(values: HostArray, samples: int) -> HostArray:
    """A piecewise constant signal, from values of the shape `(..., knots, channels)`."""
    return values.take(knot_of_each(samples, values.shape[-2]), axis=-2)


def interpolated(values: HostArray, samples: int) -> HostArray:
    """A piecewise linear one. Each block weighs only its own knots, which keeps memory linear."""
    places, blocks = np.linspace(0, values.shape[-2] - 1, samples), []
    for block in np.array_split(places, math.ceil(samples / _BLOCK)):
        first, stop = math.floor(block[0]), math.ceil(block[-1]) + 1
        weights = np.maximum(1 - np.abs(block[:, None] - np.arange(first, stop)), 0)
        blocks.append(weights @ values[..., first:stop, :])
    return np.concatenate(blocks, axis=-2)
