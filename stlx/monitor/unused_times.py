"""Warning of a stream whose samples have times that the monitor was not told of."""

from collections.abc import Callable
from typing import Any

from stlx.evaluation.inputs.warnings import Warnings, is_another_clock, names_the_time
from stlx.monitor.stream import Results
from stlx.monitor.update import Advance

_WATCHED = 3


class FirstSamples:
    """It stands in for `advance` until it has seen enough, so later samples pay nothing for it."""

    def __init__(
        self, doubts: Warnings, advance: Advance, retire: Callable[[Advance], None]
    ) -> None:
        self.doubts, self.advance, self.retire = doubts, advance, retire
        self.seen: dict[str, list[Any]] = {}

    def __call__(self, sample: Any, time: Any) -> Results:
        names = sample.keys() if hasattr(sample, "keys") else ()
        entries = {name: sample[name] for name in names if names_the_time(name)}
        if time is not None or not entries:
            self.retire(self.advance)
            if time is None:
                self.doubts.about_units()
            return self.advance(sample, time)
        for name, value in entries.items():
            times = [*self.seen.get(name, []), value]
            if is_another_clock(times):
                self.retire(self.advance)
                self.doubts.about_unused_times(f"the entry {name!r}", f'time="{name}"')
                break
        values = self.advance(sample, time)
        for name, value in entries.items():
            self.seen.setdefault(name, []).append(value)
        if max(map(len, self.seen.values())) >= _WATCHED:
            self.retire(self.advance)
        return values
