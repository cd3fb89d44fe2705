"""Progress bars, on a terminal alone."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from stlx.explaining.wording import shortened
from stlx.logs import progress

_DELAY, _REFRESH = 1.0, 0.25
"""Seconds until the bar of a read appears, and between its updates."""


def _on_a_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def of_logs(count: int) -> Any:
    from tqdm import tqdm

    class Bar(tqdm):  # type: ignore[misc]
        monitor_interval = 0  # Beside its thread, no worker could be forked.

    return Bar(total=count, unit="log", leave=False, disable=count < 2 or not _on_a_terminal())


@contextmanager
def of_a_read(title: str) -> Iterator[None]:
    """The bar's clock runs on while a library reads without a word."""
    if not _on_a_terminal():
        yield
        return
    from tqdm import tqdm

    done, share = threading.Event(), [0.0]

    def show() -> None:
        if done.wait(_DELAY):
            return
        style = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
        with tqdm(
            total=1, desc=f"reading {shortened(title, 40)}", bar_format=style, leave=False
        ) as bar:
            while not done.wait(_REFRESH):
                bar.n = min(share[0], 1)
                bar.refresh()

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        with progress.listening(lambda value: share.__setitem__(0, value)):
            yield
    finally:
        done.set()
        thread.join()
