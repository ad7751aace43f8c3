"""Refuse what cannot fit in memory, before it is tried."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from gridfreq.errors import InputError, require_count

#: The most simulations or repeats of a test. A few thousand are plenty.
MAX_SIMULATIONS = 10**6
#: Where Linux states the limit of a container.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
#: Any machine has room for this, so the system is not asked.
_SMALL_BYTES = 2**27


def memory_limit() -> float:
    """The bytes that this process may use: the machine's, its container's or its ``ulimit``."""
    if sys.platform == "win32":
        import psutil  # comes with dask

        return psutil.virtual_memory().total
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def worker_memory_limit() -> float | None:
    """The bytes that the smallest worker may use, if a dask cluster is at work and limits them."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    with suppress(ValueError):  # there is no client
        workers = distributed.default_client().scheduler_info().get("workers", {}).values()
        return min(filter(None, (worker["memory_limit"] for worker in workers)), default=None)
    return None


def require_room(size: float, what: str, cure: str) -> None:
    """Refuse `what`, which takes `size` bytes at once, if that is more than there is."""
    if size > _SMALL_BYTES and size > (limit := memory_limit()):
        raise InputError(
            f"{what} would take about {size / 1e9:,.1f} GB of memory, and the limit here is "
            f"{limit / 1e9:,.1f} GB: {cure}."
        )


def require_simulations(name: str, value: object, least: int = 1) -> int:
    """Return an option as a number of simulations that can be held and waited for."""
    count = require_count(name, value, least)
    if count > MAX_SIMULATIONS:
        raise InputError(
            f"{name} is {count:,}, and the limit is {MAX_SIMULATIONS:,}: lower it; a few thousand "
            "are plenty."
        )
    return count
