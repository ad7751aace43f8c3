"""The one entrance to every model."""

from collections.abc import Hashable
from dataclasses import fields
from inspect import signature
from typing import Any, Literal

import xarray as xr

from gridfreq.cf.variables import Data
from gridfreq.errors import InputError, require_choice
from gridfreq.events.catalogue import largest_of_each_step, select_events
from gridfreq.events.seasons import Months
from gridfreq.fits.at_site import fit_at_site
from gridfreq.fits.covariates import fit_with_covariates, varying_for
from gridfreq.fits.joined import with_own_extremes
from gridfreq.fits.spec import FitSpec
from gridfreq.models import MODELS
from gridfreq.regional.index_flood import Weights
from gridfreq.regional.labels import named_variable
from gridfreq.regional.lmoments import fit_table, is_table
from gridfreq.regional.pooling import chosen_pooling
from gridfreq.typing import CellValues, Covariates, RegionLabels, Varying


def fit(
    data: Data,
    var: Hashable | None = None,
    *,
    dist: str | None = None,
    model: str = "maxima",
    method: str | None = None,
    block: int | Literal["auto"] = 1,
    year_start: int = 1,
    min_coverage: float = 0.8,
    months: Months = None,
    min_size: int = 5,
    location: float | Literal["free"] | None = None,
    zero_inflated: bool | None = None,
    threshold: CellValues | None = None,
    vary: Literal["both", "count", "parameters"] | None = None,
    window: int | None = None,
    min_events: int | None = None,
    censor: float | None = None,
    regions: RegionLabels | None = None,
    neighbours: int | None = None,
    shrink: bool = False,
    traits: Data | None = None,
    weights: Weights = "length",
    index: xr.DataArray | str | None = None,
    covariates: Covariates | None = None,
    varying: Varying | None = None,
    dependence: Literal["shift", "scale"] | None = None,
    members: Hashable | None = None,
    dim: Hashable | None = None,
    **model_options: object,
) -> xr.Dataset:
    """Fit a model of a block's worst value to every cell of a series or a table of L-moments.

    A block is a year, or a run of years. The fit gives the chance that the worst value of a block
    passes any level, and so the return levels. Each cell (a grid cell, a gauge or a catchment) is
    fitted on its own, unless you let the cells borrow from each other.

    Parameters
    ----------
    var : str, optional
        The name of the variable to fit. It may be left out if there is only one. A value of 0
        means that nothing happened, and NaN means that nothing was observed. For the result of
        `track` it is a measure of the whole droughts, such as ``severity``.
    dist : str, optional
        The probability distribution, or law, F of the values that are fitted: "gev" (generalised
        extreme value), "gpd" (generalised Pareto), "glo" (generalised logistic), "gno"
        (generalised normal), "pe3" (Pearson type III), "logpe3", "gumbel", "exponential", "gamma",
        "weibull", "lognormal", "loglogistic", "normal" or "kappa". Durations may also be
        "geometric" or "poisson". The default is "gev" for the model "maxima", "gpd" for "pot", and
        "weibull" for the others.
    model : {"maxima", "minima", "pot", "mevd", "smev"}
        "maxima" fits the largest value of each block, and gives blocks with no event a probability
        of their own. "minima" fits the lowest value of each block, so that the T-year level is
        undercut with a probability of 1/T a year. The other three fit all events. "pot" (peaks
        over a threshold) lets them arrive at random, at a steady rate. "mevd" (the metastatistical
        extreme value distribution) lets their number and their law differ from block to block.
        "smev" is its simplified form, with one law and the mean number of events.
    method : {"lmoments", "moments", "ml", "gml", "n1", "n2", "n3", "n4", "ls"}, optional
        How the parameters are estimated: by L-moments (the default), ordinary moments, maximum
        likelihood ("ml"), likelihood with a prior on the shape ("gml"), one of four norms of the
        distance between the law and the sample, or least squares ("ls"). With `censor` the default
        is "ls" for the Weibull law, and "ml" for the others.
    block : int or "auto"
        The number of years in a block. With "auto" each cell takes the shortest block that averages
        8 events, and reports it in the variable ``block``.
    year_start, min_coverage, months
        See `block_maxima`.
    min_size : int
        A cell with fewer values than this is not fitted, and its ``status`` says so.
    location : float or "free", optional
        Fix the lower bound of F, or estimate it. By default it is 0 (1 for the discrete laws),
        or the floor of a sample that ``min_deficit`` or ``min_duration`` has cut. It is free for
        "gpd" and "exponential" maxima by L-moments. It is free for "weibull" minima too, but 0
        where it would be negative or a minimum is 0.
    zero_inflated : bool, optional
        For "maxima" and "minima": whether 0 has a probability of its own. By default it has,
        unless the cell has negative values.
    threshold : float or DataArray, optional
        For the other models: events are the values above it (0 by default), and F is fitted to
        their excesses. Levels are on the original scale.
    vary : {"both", "count", "parameters"}, optional
        For "mevd": what changes from block to block. "count" is MEVD*, "parameters" MEVD**.
    window, min_events : int, optional
        For "mevd": the years in which one F is estimated (a block by default), and the fewest
        events (3) with which a window does not borrow the whole record's F.
    censor : float, optional
        For "smev": events up to this quantile count, but their sizes are not used.
    regions, neighbours, shrink, traits, weights, index : optional
        Let sites borrow from each other; see `regionalize`. Labels that are lazy are
        computed, unless they come from ``cluster`` with a fixed k.
    covariates : str, DataArray, list or mapping, optional
        For block extremes by likelihood (then the default method): series that the parameters
        follow. Each is "time" (in years), a variable's name, or a DataArray along time, which is
        averaged over each block. The parameters are reported at the covariates' means; see `at`.
    varying : str, list or mapping, optional
        Which of "location", "scale" and "p0" follow the covariates, or for each the names that it
        follows. By default the location; the scale, if the lower bound is fixed.
    dependence : {"shift", "scale"}, optional
        In place of `varying`: the covariates add to all values, or multiply them.
    members : str, optional
        A dimension of runs of one climate. They get one fit, as further years of one record.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.
    **model_options
        The options of a model that has been added to ``gridfreq.models.MODELS``.

    Returns
    -------
    Dataset
        Each cell has the law's parameters, the number ``n`` of values fitted, and either the chance
        ``p0`` of a block with no event or the yearly ``rate`` of events. Its ``status`` is 0 for a
        good fit, and otherwise says why the parameters are NaN; see `gridfreq.Status`.

    See Also
    --------
    summary : Describes a fit, and says what to be wary of.
    return_level : Its levels.
    interval : How sure they are.
    cross_validate : Helps to choose between models.

    References
    ----------
    Hosking, J. R. M. and Wallis, J. R. (1997). Regional Frequency Analysis: An Approach Based on
    L-Moments. Cambridge University Press.

    Coles, S. (2001). An Introduction to Statistical Modeling of Extreme Values. Springer.

    Marani, M. and Ignaccolo, M. (2015). A metastatistical approach to rainfall extremes. Advances
    in Water Resources 79, 121–126.

    Examples
    --------
    >>> import gridfreq
    >>> rain = gridfreq.tutorial.open_dataset("synthetic_rainfall").rain
    >>> events = rain.drought.events(quantile=0.2)
    >>> fit = events.drought.fit("deficit", model="pot", dist="gamma")
    >>> fit.status.item(), round(fit.rate.item(), 2)
    (0, 1.86)
    >>> fit.drought.return_level([10, 100]).values.round(1)
    array([20. , 32.9])
    """
    for name in model_options:
        require_choice("option of a fit", name, _option_names())
    own: dict[str, Any] = {"zero_inflated": zero_inflated, "vary": vary, "window": window}
    own |= {"min_events": min_events, "censor": censor, **model_options}
    spec = FitSpec.checked(
        model,
        dist,
        method or (None if covariates is None else "ml"),
        location,
        min_size,
        block=block,
        year_start=year_start,
        min_coverage=min_coverage,
        months=months,
        **own,
    )
    pooling = chosen_pooling(
        regions=named_variable(data, regions, "regions"),
        neighbours=neighbours,
        shrink=bool(shrink),
        traits=traits,
        weights=weights,
        index=named_variable(data, index, "index"),
    )
    data = with_own_extremes(data, var)
    if dependence is not None:
        varying = varying_for(dependence, varying, spec)
    if varying is not None and covariates is None:
        raise InputError("varying names what follows covariates: pass covariates=, such as 'time'.")
    if covariates is not None and threshold is None:
        series = largest_of_each_step(select_events(data, var))
        result = fit_with_covariates(data, series, spec, covariates, varying, dim, members)
    elif covariates is not None:
        raise InputError("Covariates need block maxima, which take no threshold: omit it.")
    elif var is None and isinstance(data, xr.Dataset) and is_table(data) and members is None:
        result = fit_table(data, spec)
    else:
        result = fit_at_site(select_events(data, var), spec, threshold, dim, members)
    return pooling.apply(result)


def _option_names() -> dict[str, None]:
    named = [name for name, p in signature(fit).parameters.items() if p.kind == p.KEYWORD_ONLY]
    return dict.fromkeys([*named, *(f.name for model in MODELS.values() for f in fields(model))])
