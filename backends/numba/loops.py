"""Loops that whole-array operations cannot express, as Python for Numba to compile.

None states a meaning: each fold is made from a cell's own `combine`. A state is a tuple of 1-D
arrays, whose entries `load` and `store` move as tuples of floats. Nothing checks an index.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

Loop = Callable[..., Any]

index = np.uintp
"""Numba spares an unsigned index the test for counting from the end."""


def suffix(combine: Loop, load: Loop, store: Loop) -> Loop:
    def loop(state: Any, out: Any, length: int, count: int) -> None:
        """The fold from each of a batch row's first `count` samples to the last entry of `out`."""
        for row in range(len(state[0]) // length):
            at, to = row * length, row * (count + 1)
            folded = load(out, to + count)
            for k in range(count - 1, -1, -1):
                folded = combine(load(state, at + k), folded)
                store(out, to + k, folded)

    return loop


def sliding(combine: Loop, load: Loop, store: Loop) -> Loop:
    def loop(state: Any, out: Any, front: Any, width: int) -> None:
        """The fold of each run of `width` samples: a suffix of one block, a prefix of the next."""
        results = len(state[0]) - width + 1
        for start in range(0, results, width):
            folded = load(state, start + width - 1)
            store(front, width - 1, folded)
            for k in range(width - 2, -1, -1):
                folded = combine(load(state, start + k), folded)
                store(front, k, folded)
            store(out, start, folded)
            if start + 1 < results:
                back = load(state, start + width)
                store(out, start + 1, combine(load(front, 1), back))
                for k in range(2, min(width, results - start)):
                    back = combine(back, load(state, start + width + k - 1))
                    store(out, start + k, combine(load(front, k), back))

    return loop


def windows(combine: Loop, load: Loop, store: Loop) -> Loop:
    def loop(
        state: Any, out: Any, stacks: Any, neutral: Any, first: Any, stop: Any, origin: int
    ) -> bool:
        """The fold of each window by two stacks. False if edges go back or leave the state.

        The edges count from `origin`. They have a row for each batch row, or one for all.
        """
        length, count = len(stacks[0]), first.shape[1]
        for row in range(len(first)):
            firsts, stops = first[row], stop[row]
            signs = (firsts[0] - origin) | (origin + length - stops[-1])
            for k in range(count - 1):
                signs |= firsts[index(k + 1)] - firsts[index(k)]
                signs |= stops[index(k + 1)] - stops[index(k)]
            if signs < 0:
                return False
        for row in range(len(state[0]) // length):
            firsts, stops = first[row % len(first)], stop[row % len(first)]
            at, to, done = row * length - origin, row * count, 0
            while done < count:
                start, middle = firsts[done], stops[done]
                if start >= middle:
                    store(out, to + done, neutral)
                    done += 1
                    continue
                # Each window that starts before `middle` is a suffix up to it and a prefix from it.
                last = done + 1
                while last < count and firsts[index(last)] < middle:
                    last += 1
                folded = load(state, at + middle - 1)
                store(stacks, middle - 1 - start, folded)
                for k in range(middle - 2, start - 1, -1):
                    folded = combine(load(state, at + k), folded)
                    store(stacks, k - start, folded)
                if stops[last - 1] > middle:
                    folded = load(state, at + middle)
                    store(stacks, middle - start, folded)
                for k in range(middle + 1, stops[last - 1]):
                    folded = combine(folded, load(state, at + k))
                    store(stacks, k - start, folded)
                for k in range(done, last):
                    folded, end = load(stacks, firsts[index(k)] - start), stops[index(k)]
                    if end > middle:
                        folded = combine(folded, load(stacks, end - 1 - start))
                    store(out, to + k, folded)
                done = last
        return True

    return loop


def positions(is_right: bool) -> Loop:
    def loop(times: Any, now: Any, offset: float, origin: int, out: Any) -> None:
        """`origin + searchsorted(times, now + offset)` for a sorted `now`, by merging.

        Each count waits for the one before it, so four parts of `now` take turns.
        """
        size, part = len(times), len(now) // 4

        def precedes(count: int, moment: float) -> int:
            time = times[index(count)]
            return int(time <= moment if is_right else time < moment)

        def bisect(at: int) -> int:
            low, high = 0, size
            while low < high:
                middle = (low + high) // 2
                if precedes(middle, now[at] + offset):
                    low = middle + 1
                else:
                    high = middle
            return low

        def step(count: int, at: int) -> int:
            moment = now[index(at)] + offset
            if count + 3 < size and not precedes(count + 3, moment):
                # Adding comparisons spares branches, which jitter would make unpredictable.
                passed = precedes(count, moment) + precedes(count + 1, moment)
                count += passed + precedes(count + 2, moment)
            else:
                while count < size and precedes(count, moment):
                    count += 1
            out[index(at)] = origin + count
            return count

        a, b, c, d = bisect(0), bisect(part), bisect(2 * part), bisect(3 * part)
        for at in range(part):
            a, b = step(a, at), step(b, part + at)
            c, d = step(c, 2 * part + at), step(d, 3 * part + at)
        for at in range(4 * part, len(now)):
            d = step(d, at)

    return loop
