"""The memory that a job takes."""

import tracemalloc


def traced_peak(job):
    """In bytes, NumPy's arrays included."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
