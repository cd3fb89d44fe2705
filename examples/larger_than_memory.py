"""Check a signal that is larger than the memory of all workers together, and lose one midway.

The signal is a tank's pressure: a sawtooth that vents every 100 samples. One valve sticks, just
where two chunks meet, so the robustness is known beforehand.

    python examples/larger_than_memory.py
"""

import argparse
import logging
import time

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from numpy.typing import NDArray

import stlx

PERIOD, STUCK_FOR, STUCK_AT = 100, 300, 3.25
VENTED = 1.0

pressure = stlx.signal("pressure")
requirement = stlx.always(stlx.eventually(pressure < VENTED, (0, 2 * PERIOD)))


def load_chunk(size: int, fault: int, block_id: tuple[int]) -> NDArray[np.float64]:
    """Stands for reading one chunk from storage."""
    start = block_id[0] * size
    values = np.resize(np.roll(np.linspace(0, 5, PERIOD), -start), size)
    values[max(fault - start, 0) : max(fault + STUCK_FOR - start, 0)] = STUCK_AT
    return values


def main() -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").partition("\n")[0])
    parser.add_argument("--chunks", type=int, default=400)
    parser.add_argument("--chunk-size", type=int, default=2_000_000, help="samples in a chunk")
    parser.add_argument("--workers", type=int, default=3)
    parser.add_argument("--memory", type=int, default=500, help="each worker's limit, in MB")
    args = parser.parse_args()

    fault = args.chunks // 3 * args.chunk_size - STUCK_FOR // 2
    signal = da.map_blocks(
        load_chunk,
        args.chunk_size,
        fault,
        chunks=((args.chunk_size,) * args.chunks,),
        meta=np.empty(0),
    )
    print(f"Requirement: {requirement}")
    print(f"Signal: {signal.size:,} samples, {signal.nbytes / 1e6:,.0f} MB")
    print(f"Workers: {args.workers}, with {args.workers * args.memory:,} MB in all")

    # By default a worker hands freed memory back at once, and each block then faults it in anew.
    dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
    cluster = LocalCluster(
        n_workers=args.workers,
        threads_per_worker=1,
        memory_limit=args.memory * 10**6,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",  # Any free port: the scheduler opens one in any case.
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )
    with cluster, Client(cluster) as client:
        started = time.perf_counter()
        # The last tooth is cut off by the end, so it is given the benefit of the doubt.
        future = client.compute(requirement.robustness(signal, padding=1.0))

        def tasks_done() -> int:
            return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

        while tasks_done() < args.chunks and not future.done():
            time.sleep(0.02)
        if not future.done():
            # Unlike retiring a worker, this hands nothing over: what it held is computed again.
            cluster.sync(cluster.workers[0].close)
            print(f"Stopped a worker midway; {len(client.nthreads())} are left")
        robustness = float(future.result())
        print(f"Robustness: {robustness}, after {time.perf_counter() - started:.1f} s")
    print(f"Expected: {VENTED - STUCK_AT}")
    if robustness != VENTED - STUCK_AT:
        raise SystemExit("The answer is wrong.")


if __name__ == "__main__":
    main()
