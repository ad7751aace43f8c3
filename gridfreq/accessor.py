"""``.drought`` on Dataset and DataArray. It only forwards to plain functions."""

from typing import TYPE_CHECKING

from gridfreq import catchments, fitting
from gridfreq._forwarding import Holder, forward
from gridfreq.cf import joining
from gridfreq.change import attribution, ensembles, false_discovery, periods, trend, two_fits
from gridfreq.diagnostics import arrivals, comparison, goodness, summary, thresholds, validation
from gridfreq.events import extremes, peaks, runs, table, threshold, tides
from gridfreq.fits import covariates, largest, shift, simulate
from gridfreq.joint import fitting as joint_fitting
from gridfreq.joint import periods as joint_periods
from gridfreq.regional import cluster, dependence, features, growth, homogeneity, lmoments, pooling
from gridfreq.severity import durations, during, rarity
from gridfreq.tracking import area, curves, track
from gridfreq.uncertainty import intervals, predictive, reduction

if TYPE_CHECKING:
    from gridfreq.plot import Plots


class DroughtAccessor(Holder):
    """Drought frequency analysis. Each step returns plain xarray, lazy if its input is."""

    # From a series to events
    add_bounds = forward(joining.add_bounds)
    catchment_means = forward(catchments.catchment_means)
    yearly_mean = forward(tides.yearly_mean)
    remove_yearly_mean = forward(tides.remove_yearly_mean)
    daily_maxima = forward(tides.daily_maxima)
    threshold = forward(threshold.threshold)
    events = forward(runs.events)
    peaks = forward(peaks.peaks)
    to_table = forward(table.to_table)
    block_maxima = forward(extremes.block_maxima)
    block_minima = forward(extremes.block_minima)
    during = forward(during.during)

    # Droughts in space and time
    track = forward(track.track)
    drought_area = forward(area.drought_area)
    severity_area = forward(curves.severity_area)

    # Looking at a series or its events
    lmoments = forward(lmoments.lmoments)
    event_statistics = forward(periods.event_statistics)
    threshold_diagnostics = forward(thresholds.threshold_diagnostics)
    poisson_checks = forward(arrivals.poisson_checks)
    event_autocorrelation = forward(arrivals.event_autocorrelation)
    severity_duration = forward(durations.severity_duration)
    trend = forward(trend.trend)
    compare = forward(comparison.compare)
    contingency = forward(comparison.contingency)

    # A fit, and what it tells
    fit = forward(fitting.fit)
    summary = forward(summary.summary)
    at = forward(covariates.at)
    return_level = forward(predictive.return_level)
    return_period = forward(predictive.return_period)
    rarity = forward(rarity.rarity)
    largest = forward(largest.largest)
    simulate = forward(simulate.simulate)
    sensitivity = forward(shift.sensitivity)
    shift = forward(shift.shift)

    # Two measures together
    fit_joint = forward(joint_fitting.fit_joint)
    joint_return_period = forward(joint_periods.joint_return_period)
    margin = forward(joint_periods.margin)

    # Change
    change = forward(two_fits.change)
    ensemble_summary = forward(ensembles.ensemble_summary)
    at_warming_level = forward(ensembles.at_warming_level)
    attribute = forward(attribution.attribute)

    # Regions
    features = forward(features.features)
    gap_statistic = forward(cluster.gap_statistic)
    cluster = forward(cluster.cluster)
    regionalize = forward(pooling.regionalize)
    growth_curve = forward(growth.growth_curve)
    site_correlation = forward(dependence.site_correlation)
    homogeneity = forward(homogeneity.homogeneity)

    # How sure, and how good
    interval = forward(intervals.interval)
    growth_interval = forward(intervals.growth_interval)
    uncertainty_reduction = forward(reduction.uncertainty_reduction)
    goodness_of_fit = forward(goodness.goodness_of_fit)
    false_discovery_rate = forward(false_discovery.false_discovery_rate)
    cross_validate = forward(validation.cross_validate)

    @property
    def plot(self) -> "Plots":
        """Figures, such as ``plot.map()``."""
        from gridfreq.plot import Plots  # matplotlib and cartopy are slow to import

        return Plots(self._data)
