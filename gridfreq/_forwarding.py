"""Turn plain functions into methods of an object that holds the data."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

import xarray as xr

from gridfreq.cf.intake import prepared
from gridfreq.cf.projection import naming_its_mapping

Options = ParamSpec("Options")
Result = TypeVar("Result")


class Holder:
    """Holds the data that forwarded functions get as their first argument."""

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data


def forward(
    function: Callable[Concatenate[Any, Options], Result],
) -> Callable[Concatenate[Holder, Options], Result]:
    """Make a method with the function's signature and documentation.

    It keeps the grid mapping of the data with the result, so that no function has to.
    """

    @wraps(function)
    def method(self: Holder, /, *args: Options.args, **kwargs: Options.kwargs) -> Result:
        data = prepared(self._data) if isinstance(self._data, xr.Dataset) else self._data
        result: Any = function(data, *args, **kwargs)
        is_labelled = isinstance(result, xr.Dataset | xr.DataArray)
        return cast(Result, naming_its_mapping(result) if is_labelled else result)

    return method
