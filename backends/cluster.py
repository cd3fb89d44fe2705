"""A Dask cluster as an executor, for work that is no array."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import distributed

from stlx.errors import BackendError


@contextmanager
def client_at(address: str) -> Iterator[Any]:
    connect: Any = distributed.Client
    try:
        client = connect(address, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
        raise BackendError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}). Give the address that it "
            "prints as it starts, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        yield client
