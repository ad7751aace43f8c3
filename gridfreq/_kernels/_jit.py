"""The one way in which kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a serial loop that releases the GIL, so that dask does the parallel work.

    A kernel calls only kernels of its own file: numba's cache misses edits to other files. It
    uses no set or dict, whose hashing is not set up when compiled code is loaded.
    """
    return _compiled(function)


def summing_kernel(function: Function) -> Function:
    """A kernel that may add in any order, and so takes several terms at once.

    The order follows from the number of terms, so leave out a row's padding, which depends on the
    other rows of its chunk.
    """
    return _compiled(function, fastmath={"reassoc", "contract"})


def _compiled(function: Function, **options: Any) -> Function:
    compiled: Any = njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError, OSError):  # no folder is writable, so compile in each process
        compiled._cache = _OptionalCache(function)  # where cache=True would put its own
    return cast(Function, compiled)


class _OptionalCache(FunctionCache):
    """A cache only saves time, so a full disk or a damaged file must not stop a fit."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba would first load its whole compiler. Finished code needs only its allocator.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            self._forget()

    def _forget(self) -> None:
        """Empty the index, which may be damaged, or may point at code that was not written."""
        with suppress(OSError):
            self.flush()
