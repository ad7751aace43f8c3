"""Progress bars, wherever the work runs."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

Step = TypeVar("Step")

_BAR: ContextVar[Any] = ContextVar("bar", default=None)


@contextmanager
def progress(*, delay: float = 1) -> Iterator[None]:
    """Show progress bars within a ``with`` block: in memory, on dask's threads or on a cluster.

    Parameters
    ----------
    delay : float
        Seconds before a bar appears, so that quick steps show none.

    Examples
    --------
    >>> import gridfreq
    >>> fit = gridfreq.from_parameters(dist="exponential", scale=10)
    >>> with gridfreq.progress():
    ...     levels = fit.drought.return_level(100)
    >>> round(levels.item(), 1)
    46.1
    """
    import dask
    from tqdm import TqdmWarning, tqdm

    # In a notebook this import asks for widgets, which the plain bars do not need.
    with warnings.catch_warnings(action="ignore", category=TqdmWarning):
        from tqdm.dask import TqdmCallback

    style = {"delay": delay, "bar_format": "{percentage:3.0f}% |{bar}| {elapsed}<{remaining}"}
    with ExitStack() as stack:
        stack.callback(_BAR.reset, _BAR.set(partial(tqdm, **style)))
        stack.enter_context(TqdmCallback(tqdm_class=tqdm, **style))
        if (client := _client()) is not None:
            stack.enter_context(dask.config.set(scheduler=partial(_get, client, _BAR.get())))
        yield


def tracked(steps: Iterable[Step]) -> Iterable[Step]:
    """Steps of work in memory, with a bar if one is wanted."""
    bar = _BAR.get()
    return steps if bar is None else bar(list(steps))


def _client() -> Any:
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


def _get(client: Any, bar: Any, graph: Any, keys: Any, **options: Any) -> Any:
    """Compute on a cluster. The bar counts the results' chunks."""
    from distributed import as_completed, futures_of

    futures = client.get(graph, keys, sync=False, **options)
    chunks = futures_of(futures)
    for _ in bar(as_completed(chunks), total=len(chunks)):
        pass
    return client.gather(futures)
