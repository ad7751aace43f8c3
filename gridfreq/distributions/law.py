"""What every law offers: the same few operations on whole arrays of cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from gridfreq import _kernels
from gridfreq._types import Array


class Parameters(NamedTuple):
    """A law's parameters, as arrays that broadcast. Those that it lacks are ignored."""

    location: Any
    scale: Any
    shape: Any = np.nan
    shape2: Any = np.nan

    def map(self, function: Callable[[Array], Array]) -> "Parameters":
        """Apply a function, such as an indexing, to every parameter."""
        return Parameters(*(function(values) for values in np.broadcast_arrays(*self)))

    def column(self) -> "Parameters":
        """Add a last axis, to meet several values a cell."""
        return self.map(lambda values: values[..., None])

    def where(self, condition: Array, other: "Parameters") -> "Parameters":
        """These parameters where the condition holds, and the `other` ones elsewhere."""
        return Parameters(*(np.where(condition, *pair) for pair in zip(self, other, strict=True)))


class LMoments(NamedTuple):
    """Mean, L-scale, L-skewness and L-kurtosis."""

    l1: Any
    l2: Any
    t3: Any = np.nan
    t4: Any = np.nan


@dataclass(frozen=True)
class Law:
    """A location-scale family, defined by its standard form (location 0, scale 1).

    The ``standard_*`` functions take the shape parameters last. The upper tail is the primitive
    (``sf``, ``isf``), since ``1 - p`` would lose the digits that long return periods need.
    """

    name: str
    title: str
    standard_sf: Callable[..., Array]
    standard_isf: Callable[..., Array]
    standard_logpdf: Callable[..., Array]
    #: (l1, l2)
    standard_l1_l2: Callable[..., tuple[Any, Any]]
    standard_t3: Callable[..., Any]
    #: Found by quadrature if None.
    standard_t4: Callable[..., Any] | None = None
    #: ``log F`` and its inverse, for a law whose lower tail has no bound to stop at.
    standard_logcdf: Callable[..., Array] | None = None
    standard_from_logcdf: Callable[..., Array] | None = None
    n_shapes: int = 1
    #: The shapes between which an L-moment fit searches.
    shape_range: tuple[float, float] = (np.nan, np.nan)
    #: The shapes that an interval considers, if not those. The mean need not exist.
    plausible_shapes: tuple[float, float] | None = None
    #: Where `standard_isf` is slow, one that is good to about 0.1 %, for replicates.
    quick_isf: Callable[..., Array] | None = None
    #: Closed forms for the shape from (t3, t4), and from the L-CV above a known lower bound.
    shape_from_ratios: Callable[[Array, Array], tuple[Array, ...]] | None = None
    shape_from_lcv: Callable[[Array], Array] | None = None
    #: Whether `location` is the lower bound.
    bounded_below: bool = False
    #: Whether the shape must be positive.
    positive_shape: bool = False
    #: Whether a shape of 1 or more means an infinite mean.
    shape_is_tail_index: bool = False
    #: Shapes outside these make the likelihood unbounded; None if it has no regular maximum.
    likelihood_range: tuple[float, float] | None = (-np.inf, np.inf)
    #: The base law of the compiled likelihood, if there is one.
    compiled_base: int | None = None
    discrete: bool = False
    is_mirrored: bool = False
    #: The parameters from a mean, a standard deviation and a skewness, where that is usual.
    from_moments: Callable[[Array, Array, Array], Parameters] | None = None
    #: For a law of logarithms, the one that they follow. Its moments are theirs too.
    of_logarithms: "Law | None" = None

    @property
    def of_moments(self) -> "Law":
        """The law that a fit's moments and parameters belong to."""
        return self.of_logarithms or self

    @np.errstate(all="ignore")
    def on_scale_of_moments(self, values: Array) -> Array:
        """Values as that law takes them. One that has no logarithm is minus infinity."""
        return values if self.of_logarithms is None else np.log10(np.maximum(values, 0))

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The parameters that this law has."""
        return Parameters._fields[: 2 + self.n_shapes]

    @cached_property
    def quick(self) -> "Law":
        """The same law, with quantiles that are just precise enough for simulation."""
        return replace(self, standard_isf=self.quick_isf or self.standard_isf)

    def shapes(self, parameters: Parameters) -> tuple[Array, ...]:
        """The shape parameters that this law has."""
        return tuple(np.asarray(s, dtype=float) for s in parameters[2 : 2 + self.n_shapes])

    @np.errstate(all="ignore")
    def sf(self, x: Any, parameters: Parameters) -> Array:
        """Probability of a value above `x`."""
        z = np.asarray((x - parameters.location) / parameters.scale)
        return self.standard_sf(z, *self.shapes(parameters))

    @np.errstate(all="ignore")
    def isf(self, q: Any, parameters: Parameters) -> Array:
        """The value that is exceeded with probability `q`."""
        z = self.standard_isf(np.asarray(q, dtype=float), *self.shapes(parameters))
        return parameters.location + parameters.scale * z

    def cdf(self, x: Any, parameters: Parameters) -> Array:
        """Probability of a value at or below `x`."""
        return 1 - self.sf(x, parameters)

    def quantile(self, p: Any, parameters: Parameters) -> Array:
        """The value that is not exceeded with probability `p`."""
        return self.isf(1 - np.asarray(p), parameters)

    @np.errstate(all="ignore")
    def logcdf(self, x: Any, parameters: Parameters) -> Array:
        """``log F``, with its digits in both tails: long blocks reach far into the lower one."""
        if self.standard_logcdf is None:
            return np.log1p(-self.sf(x, parameters))
        z = np.asarray((x - parameters.location) / parameters.scale)
        return self.standard_logcdf(z, *self.shapes(parameters))

    @np.errstate(all="ignore")
    def from_logcdf(self, log_p: Any, parameters: Parameters) -> Array:
        """The inverse of `logcdf`."""
        if self.standard_from_logcdf is None:
            return self.isf(-np.expm1(log_p), parameters)
        z = self.standard_from_logcdf(log_p, *self.shapes(parameters))
        return parameters.location + parameters.scale * z

    @np.errstate(all="ignore")
    def logpdf(self, x: Any, parameters: Parameters) -> Array:
        """Log-density; minus infinity outside the support."""
        z = np.asarray((x - parameters.location) / parameters.scale)
        return self.standard_logpdf(z, *self.shapes(parameters)) - np.log(parameters.scale)

    @np.errstate(all="ignore")
    def to_lmoments(self, parameters: Parameters) -> LMoments:
        """The law's own L-moments."""
        shapes = self.shapes(parameters)
        l1, l2 = self.standard_l1_l2(*shapes)
        return LMoments(
            parameters.location + parameters.scale * l1,
            parameters.scale * l2,
            self.standard_t3(*shapes),
            (self.standard_t4 or self._t4_by_quadrature)(*shapes),
        )

    @np.errstate(all="ignore")
    def from_lmoments(self, moments: LMoments, location: Any = None) -> Parameters:
        """The parameters with these L-moments, or NaN. `location` fixes the lower bound."""
        l1, l2, t3, t4 = np.broadcast_arrays(*(np.asarray(m, dtype=float) for m in moments))
        shapes: tuple[Array, ...]
        if self.n_shapes == 0:
            shapes = ()
        elif location is None:
            t3 = np.where(np.abs(t3) < _LARGEST_RATIO, t3, np.nan)
            if self.shape_from_ratios:
                shapes = self.shape_from_ratios(t3, t4)
            else:
                shapes = (self._t3_inverse(t3),)
        else:
            lcv = l2 / (l1 - location)
            lcv = np.where((lcv > 0) & (lcv < _LARGEST_RATIO), lcv, np.nan)
            shapes = ((self.shape_from_lcv or self._lcv_inverse)(lcv),)
        unit_l1, unit_l2 = self.standard_l1_l2(*shapes)
        if location is None:
            scale = l2 / unit_l2
            location = l1 - scale * unit_l1
        else:
            scale = (l1 - location) / unit_l1
        valid = (scale > 0) & np.isfinite(scale + location)
        return Parameters(location, scale, *shapes).map(lambda p: np.where(valid, p, np.nan))

    def _t4_by_quadrature(self, *shapes: Array) -> Array:
        # In normal scores the integrand is smooth and dies fast, so equal weights suffice.
        score = np.linspace(-8, 12, 401)
        q = scipy.special.ndtr(-score)
        weighted = self.standard_isf(q, *(s[..., None] for s in shapes)) * np.exp(-(score**2) / 2)
        u = 1 - 2 * q
        return (weighted * (5 * u**3 - 3 * u) / 2).sum(-1) / (weighted * u).sum(-1)

    @cached_property
    def _t3_inverse(self) -> Callable[[Array], Array]:
        return self._invert(self.standard_t3)

    @cached_property
    def _lcv_inverse(self) -> Callable[[Array], Array]:
        return self._invert(lambda shape: np.divide(*self.standard_l1_l2(shape)[::-1]))

    def _invert(self, ratio: Callable[[Array], Array]) -> Callable[[Array], Array]:
        """Invert a monotone function of the shape: look it up, and follow a cubic there."""
        forward: Callable[[Array], Array] = np.exp if self.positive_shape else np.sinh
        ends = (np.log if self.positive_shape else np.arcsinh)(self.shape_range)
        grid = np.linspace(ends[0], ends[1], 8001)
        table = ratio(forward(grid))
        if table[0] > table[-1]:
            grid, table = grid[::-1], table[::-1].copy()
        differences = [grid]
        for order in (1, 2, 3):
            differences.append(np.diff(differences[-1]) / (table[order:] - table[:-order]))
        rows = np.column_stack([column[: len(grid) - 3] for column in differences])

        def inverse(target: Array) -> Array:
            roots = _kernels.lookup.cubic(table, rows, target.flatten())
            return forward(roots.reshape(target.shape))

        return inverse


# A ratio of 1 but for rounding comes from a sample that is constant but for one value.
_LARGEST_RATIO = 1 - 1e-9
