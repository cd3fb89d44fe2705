import pytest

from stlx.logs import read_log
from tests.commands import command  # noqa: F401


@pytest.fixture
def path(tmp_path):
    """With no extension, since the content decides."""
    return tmp_path / "a log"


@pytest.fixture
def read(tmp_path):
    """Save text or bytes, and read it as a log."""

    def save_and_read(content, *args, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(path, *args, **options)

    return save_and_read
