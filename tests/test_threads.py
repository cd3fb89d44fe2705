"""Threads keep to the process's share of the cores, and survive a fork."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from stlx import threads


@pytest.mark.parametrize(
    ("setting", "expected"), [("", 8), ("3", 3), ("2,1", 2), ("64", 8), ("0", 8), ("many", 8)]
)
def test_the_fewer_of_the_cores_and_omp_num_threads(monkeypatch, setting, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert threads.available() == expected
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(threads.available).result() == 1


def test_helpers_work_at_once_and_hand_back_an_error():
    meeting = threading.Barrier(3, timeout=60)
    assert sorted(threads.together(lambda _: meeting.wait(), 3, lambda: False)) == [0, 1, 2]
    with pytest.raises(ZeroDivisionError):
        threads.together(lambda is_caller: 1 / is_caller, 2, lambda: False)


def test_a_fork_and_a_pool_of_processes_after_threads_have_run(python):
    code = """
        import multiprocessing, os, threading, numpy as np, stlx
        from stlx import threads
        threads.cores = lambda: 2
        phi, x = stlx.parse("always[0,100] x > 0"), np.random.default_rng(0).normal(size=10**6)

        def run():
            return float(phi.trace(x).sum()), threading.active_count()

        total, count = run()
        if not (child := os.fork()):
            os._exit(run() != (total, 2))
        left = threading.active_count()
        with multiprocessing.get_context("fork").Pool(1) as pool:
            in_a_pool = pool.apply(run)
        print(count, left, os.waitpid(child, 0)[1], in_a_pool == (total, 1), run()[0] == total)
    """
    assert python(code, STLX_NUMBA="always", OMP_NUM_THREADS="") == "2 1 0 True True\n"
