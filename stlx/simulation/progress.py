"""Long work: a bar on standard error, and what Ctrl-C keeps."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_PATIENCE, _INTERVAL, _WIDTH = 1.0, 0.1, 24


class Progress:
    def __init__(
        self, label: str, budget: int, wanted: bool | None, counts_runs: bool = True
    ) -> None:
        """Unless it is `wanted`, it shows only on a terminal, and once the work proves long."""
        is_terminal = sys.stderr is not None and sys.stderr.isatty()
        self.label, self.budget, self.counts_runs = label, budget, counts_runs
        self.is_on = is_terminal if wanted is None else wanted
        self.due = time.monotonic() + (0 if wanted else _PATIENCE)
        self.has_shown = False

    def show(self, count: int, found: str = "", is_last: bool = False) -> None:
        if not self.is_on or not (time.monotonic() >= self.due or (is_last and self.has_shown)):
            return
        self.due, self.has_shown = time.monotonic() + _INTERVAL, True
        bar = "#" * (_WIDTH * count // self.budget)
        done = f"{count / self.budget:.0%}"
        if self.counts_runs:
            done = f"{count:,} of at most {self.budget:,} runs, {found}"
        end = "\n" if is_last else ""
        print(f"\r{self.label} [{bar:<{_WIDTH}}] {done}", end=end, file=sys.stderr, flush=True)


@contextmanager
def keeping_the_best(best: Callable[[], object], show: Callable[[bool], None]) -> Iterator[None]:
    """Whatever is raised within this gets `best()` as its `.best`. It ends the bar in any case."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        with suppress(AttributeError):  # It may be frozen.
            error.best = best()  # type: ignore[union-attr]
        raise
    finally:
        show(True)
