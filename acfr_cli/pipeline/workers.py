"""Who does the work: threads here, and with a Dask scheduler, its workers.

The kernels, HiGHS and Parquet all release the interpreter lock. Under Dask the threads still read and write the
run folder and only the numerical work travels, so workers need no shared file system.
"""

import contextlib
import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any, TypeVar

from acfr_cli.stages.settings import Settings

T = TypeVar("T")


def granted_cores() -> int:
    """The cores that this job was given: by CPU affinity, SLURM, or a container's quota."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    with contextlib.suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_CPUS_PER_TASK"]))
    with contextlib.suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        limits.append(math.ceil(int(quota) / int(period)))
    return max(min(limits), 1)


class Workers:
    def __init__(self, settings: Settings, threads: int) -> None:
        self.settings, self.threads = settings, threads

    def compute(self, function: Callable[..., T], *arguments: Any) -> T:
        """Call a stage's `function(settings, *arguments)`."""
        return function(self.settings, *arguments)

    def each(self, jobs: Sequence[tuple[Callable[[], T], Sequence[int]]]) -> Iterator[T]:
        """Run the jobs, each after the earlier ones that it lists, yielding results as they come.

        On an error or a signal, those not yet begun are dropped.
        """

        def after(job: Callable[[], T], needs: list[Future[T]]) -> T:
            for need in needs:
                need.result()
            return job()

        pool, futures = ThreadPoolExecutor(self.threads), list[Future[T]]()
        try:
            for job, needs in jobs:
                futures.append(pool.submit(after, job, [futures[need] for need in needs]))
            for future in as_completed(futures):
                yield future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
