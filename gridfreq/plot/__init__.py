"""Figures. Each call returns the matplotlib Figure, and draws on ``ax=`` if it is given."""

from gridfreq._forwarding import Holder, forward
from gridfreq.plot import (
    arrivals,
    checks,
    clusters,
    durations,
    fits,
    joint,
    maps,
    pooling,
    regions,
    rise,
    series,
    sources,
    tracking,
)
from gridfreq.plot import change as changes


class Plots(Holder):
    """``.drought.plot``. Each call returns the Figure, and draws on ``ax=`` if that is given."""

    map = forward(maps.map)

    # One site
    series = forward(series.series)
    return_level = forward(fits.return_level)
    qq = forward(fits.qq)
    density = forward(fits.density)
    overview = forward(fits.overview)
    severity_duration = forward(durations.severity_duration)
    joint_return_period = forward(joint.joint_return_period)

    # Droughts in space and time
    footprint = forward(tracking.footprint)
    drought_area = forward(tracking.drought_area)
    severity_area = forward(tracking.severity_area)

    # Change
    change = forward(changes.change)
    climates = forward(changes.climates)
    shift = forward(rise.shift)

    # Regions
    lmoment_ratios = forward(regions.lmoment_ratios)
    growth_curve = forward(regions.growth_curve)
    discordancy = forward(regions.discordancy)
    gap_statistic = forward(clusters.gap_statistic)
    dendrogram = forward(clusters.dendrogram)
    uncertainty_reduction = forward(pooling.uncertainty_reduction)

    # Choosing a threshold or a model
    threshold_diagnostics = forward(checks.threshold_diagnostics)
    cross_validation = forward(checks.cross_validation)
    cross_validation_spread = forward(checks.cross_validation_spread)
    waiting_times = forward(arrivals.waiting_times)
    event_autocorrelation = forward(arrivals.event_autocorrelation)

    # Two sources
    event_quantiles = forward(sources.event_quantiles)
    compare = forward(sources.compare)
    contingency = forward(sources.contingency)
