"""What `stlx watch` prints, as sentences or as JSON Lines."""

import json
from typing import Any

from stlx.checking.results import LowAndHigh, json_number
from stlx.cli.terminal import emit
from stlx.explaining.wording import counted, printable


class Sentences:
    def __init__(self, name: str, is_one_of_several: bool) -> None:
        self.name, self.prefix = name, f"{name}: " * is_one_of_several
        self._unknown = ""
        """What the last stretch that read a NaN is called."""

    def start(self, verdict: str, time: str, bounds: LowAndHigh, cause: str) -> None:
        if verdict == "violated":
            self._say(f"violation starts at {time} (robustness {_number(bounds)})")
        else:
            self._unknown = "undefined arithmetic" if cause else "missing data"
            self._say(f"{self._unknown} starts at {time}" + f" ({cause})" * bool(cause))

    def end(self, verdict: str, time: str, worst: LowAndHigh, samples: int, is_open: bool) -> None:
        event = f"still open at {time}, the last verdict" if is_open else f"ends at {time}"
        length = counted(samples, "sample")
        if verdict == "violated":
            self._say(f"violation {event} ({length}, worst robustness {_number(worst)})")
        else:
            self._say(f"{self._unknown} {event} ({length})")

    def summary(self, verdict: str | None, violations: int, undecided: int) -> None:
        found = counted(violations, "violation")
        sentences = {
            None: "no verdict yet",
            "holds": "holds",
            "violated": f"fails, with {found}",
            "unknown": f"unknown for {self._unknown}, with {found}",
        }
        rest = f"; {counted(undecided, 'sample')} undecided" if undecided else ""
        self._say(sentences[verdict] + rest)

    def _say(self, text: str) -> None:
        emit(printable(self.prefix + text))


def _number(bounds: LowAndHigh) -> str:
    """Of a violation, whose high bound is the sure one."""
    low, high = bounds
    return f"{'at most ' * (low < high)}{high + 0.0:g}"


class JsonLines(Sentences):
    def start(self, verdict: str, time: str, bounds: LowAndHigh, cause: str) -> None:
        self._line("start", verdict, time=time, **_numbers(bounds), cause=cause or None)

    def end(self, verdict: str, time: str, worst: LowAndHigh, samples: int, is_open: bool) -> None:
        self._line("end", verdict, time=time, **_numbers(worst), samples=samples, open=is_open)

    def summary(self, verdict: str | None, violations: int, undecided: int) -> None:
        self._line("summary", verdict, violation_count=violations, undecided=undecided)

    def _line(self, event: str, verdict: str | None, **more: Any) -> None:
        fields = {"requirement": self.name, "event": event, "verdict": verdict, **more}
        emit(json.dumps(fields, allow_nan=False))


def _numbers(bounds: LowAndHigh) -> dict[str, Any]:
    low, high = map(json_number, bounds)
    return {"robustness": low if low == high else None, "low": low, "high": high}
