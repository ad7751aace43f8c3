"""Where a run computes: on threads, on worker processes, or on a cluster that exists."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from gridfreq._progress import progress
from gridfreq.cli.settings import Settings
from gridfreq.errors import InputError, require_count

#: A worker needs about this much for Python, the compiled kernels and a few chunks.
LEAST_MEMORY = 400 * 10**6


@contextmanager
def computing(settings: Settings) -> Iterator[None]:
    """Send dask's work where the settings say, with progress bars if a person is watching."""
    with ExitStack() as stack:
        where = ""
        fatal: tuple[type[Exception], ...] = ()
        if settings.section("dask"):
            import dask
            from distributed import KilledWorker

            # Maps that are in memory travel with the graph, and a user can do nothing about that.
            quiet = {"distributed.admin.large-graph-warning-threshold": "1TB"}
            stack.enter_context(dask.config.set(quiet))
            where = f" on {len(_connect(settings, stack).nthreads())} worker(s)"
            fatal = (KilledWorker,)
        print(f"Computing{where}...", flush=True)
        if sys.stderr.isatty():
            stack.enter_context(progress())
        try:
            yield
        except fatal as error:
            raise InputError(
                "The workers died again and again, most likely for want of memory: "
                "raise --memory-limit."
            ) from error


def _connect(settings: Settings, stack: ExitStack) -> Any:
    from distributed import Client

    if settings.scheduler is None:
        return stack.enter_context(Client(_local_cluster(settings, stack)))
    if settings.workers is not None or settings.memory_limit is not None:
        raise InputError(
            "--scheduler uses a cluster that has its own workers: leave out --workers and "
            "--memory-limit."
        )
    try:
        return stack.enter_context(Client(settings.scheduler))
    except (OSError, ValueError) as error:
        raise InputError(
            f"No dask scheduler answers at {settings.scheduler!r} ({error}): check the address, "
            "or start workers here with --workers."
        ) from error


def _local_cluster(settings: Settings, stack: ExitStack) -> Any:
    import dask
    from distributed import LocalCluster

    workers = (os.cpu_count() or 1) if settings.workers is None else settings.workers
    # With one thread, a paused worker has nothing running that could free memory: it would hang.
    stack.enter_context(dask.config.set({"distributed.worker.memory.pause": False}))
    cluster = LocalCluster(
        n_workers=require_count("--workers", workers),
        threads_per_worker=1,
        memory_limit=_memory_limit(settings.memory_limit, workers),
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )
    return stack.enter_context(cluster)


def _memory_limit(text: str | None, workers: int) -> int:
    from dask.utils import parse_bytes
    from distributed.system import MEMORY_LIMIT

    try:
        limit = MEMORY_LIMIT // workers if text is None else parse_bytes(text)
    except ValueError:
        raise InputError(f"--memory-limit is {text!r}: pass a size such as 2GB.") from None
    if limit < LEAST_MEMORY:
        raise InputError(
            f"A worker would get {limit / 1e6:,.0f} MB, and needs {LEAST_MEMORY / 1e6:.0f} MB: "
            "pass a --memory-limit such as 2GB, or fewer --workers."
        )
    return limit
