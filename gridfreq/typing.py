"""Names for the kinds of value that the public calls take."""

import datetime
import os
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias, TypeVar, Union

import cftime
import numpy as np
import xarray as xr

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: One variable, or several.
Data: TypeAlias = xr.Dataset | xr.DataArray
#: A Dataset or a DataArray, which comes back as the same kind.
SameData = TypeVar("SameData", xr.Dataset, xr.DataArray)
#: A path or a URL.
Location: TypeAlias = str | os.PathLike[str]
#: The size of the chunks of lazy data, for all dimensions or for each, as in xarray.
Chunks: TypeAlias = int | str | Mapping[str, int | str | tuple[int, ...] | None]
#: One number or several, such as return periods.
Numbers: TypeAlias = float | Sequence[float] | np.ndarray | xr.DataArray
#: One number for all cells, or one for each. Text such as ``"1 mm/day"`` declares its units.
CellValues: TypeAlias = Numbers | str

#: A year, text such as ``"2003-08"``, or a date in any calendar.
Date: TypeAlias = int | str | datetime.date | np.datetime64 | cftime.datetime
#: A first and a last year or date, both included. None is the whole record.
Period: TypeAlias = Sequence[Date | None] | slice | None
#: A length of time, such as ``"30D"``. Each call says what a plain number counts.
Span: TypeAlias = str | datetime.timedelta | np.timedelta64 | float
#: The months of a season, from 1 for January. None is the whole year.
Months: TypeAlias = int | Sequence[int] | None

#: What a return period means when a block is longer than a year; see ``return_level``.
Convention: TypeAlias = Literal["annual", "block"]
#: Series that a fit's parameters follow, given as "time", names of variables, or arrays along time.
Covariates: TypeAlias = str | xr.DataArray | Sequence[str | xr.DataArray] | Mapping[str, CellValues]
#: The parameters that follow covariates, or for each of them the covariates that it follows.
Varying: TypeAlias = str | Sequence[str] | Mapping[str, str | Sequence[str]]

#: Each cell's region, the name of a coordinate that holds it, or 1 for a single region.
RegionLabels: TypeAlias = xr.DataArray | np.ndarray | Sequence[int] | Sequence[str] | str | int
#: Whether the sites of a region weigh by their sample size, or all alike.
Weights: TypeAlias = Literal["length", "equal"]
#: The correlation between a region's sites, as one number, one for each region, or "estimate".
Correlation: TypeAlias = float | xr.DataArray | Literal["estimate"]


class Shape(Protocol):
    """A geometry or a table of them, such as a shapely polygon or a GeoDataFrame."""

    @property
    def __geo_interface__(self) -> Mapping[str, object]: ...


#: Outlines of catchments, as shapes or as well-known text. A mapping names them.
Polygons: TypeAlias = xr.DataArray | Shape | str | Sequence[Shape | str] | Mapping[str, Shape | str]

#: One site, by its label, by labels for each coordinate, or by a ``lon`` and ``lat`` near it.
SiteLabel: TypeAlias = Hashable | Mapping[str, Hashable] | Mapping[Hashable, Hashable]
#: The matplotlib axes to draw on, one for each panel of a figure.
Panels: TypeAlias = Union["Axes", Sequence["Axes"], np.ndarray]  # matplotlib is slow to import
