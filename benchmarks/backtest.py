"""Do the levels come true? Fit a short window of a real record, and score them on the rest.

Usage: ``python benchmarks/backtest.py [atlas] [czech]``.

The avoidable loss is the quantile loss beyond that of the test years' own quantile, as a share of
the same for the at-site GPD: 1 is no better, and 0 cannot be beaten. Each cell's loss is divided by
its mean drought. "Exceeded" is how often the T-year level is passed, times T, and should be 1.
"""

import numpy as np
import xarray as xr
from harness import ATLAS, DATA, need, run

import gridfreq

WINDOWS = 12
# name: (options of fit, whether the levels are predictive)
METHODS = {
    "at site": ({}, False),
    "at site, predictive": ({}, True),
    "30 neighbours": ({"neighbours": 30}, False),
    "shrunk": ({"shrink": True}, False),
    "shrunk, predictive": ({"shrink": True}, True),
}


def backtest(case, maxima, years, period, most=None):
    """Print a line for each method. `most` is the target for the loss of the shrunk levels."""
    mean_drought, totals = maxima.where(maxima > 0).mean("year"), {}
    for first in np.linspace(0, maxima.sizes["year"] - years, WINDOWS).astype(int):
        window = maxima.isel(year=slice(first, first + years))
        rest = maxima.drop_sel(year=window.year)
        levels = {
            name: window.drought.fit(dist="gpd", **options).drought.return_level(
                period, predictive=predictive, n_boot=300
            )[0]
            for name, (options, predictive) in METHODS.items()
        }
        levels["hindsight"] = rest.quantile(1 - 1 / period, "year", skipna=False)
        scored = (levels["at site"] + levels["hindsight"]).notnull()
        for name, level in levels.items():
            beyond = (rest - level.fillna(0)).where(scored)
            loss = beyond * ((beyond > 0) - 1 / period) / mean_drought
            sums = [loss.sum(), (beyond > 0).sum(), beyond.count()]
            totals[name] = totals.get(name, 0) + np.array(sums)
    least, title = totals.pop("hindsight")[0], f"{case}, {years} years, T = {period}"
    for name, (loss, passed, count) in totals.items():
        avoidable, exceeded = (
            (loss - least) / (totals["at site"][0] - least),
            period * passed / count,
        )
        holds = (name != "shrunk" or avoidable <= (most or 1)) and (
            name != "shrunk, predictive" or 0.8 <= exceeded <= 1.25
        )
        verdict = "" if holds else " MISSED"
        print(
            f"| {title} | {name} | {avoidable:.2f} | {exceeded:.2f}{verdict} |",
            flush=True,
        )
        yield holds


def atlas():
    """Every second cell each way, in the years that the whole atlas covers."""
    pdsi = gridfreq.open_dataset(need(ATLAS)).pdsi.isel(time=slice(1120, None))
    for threshold, years, first, most in (
        (-1, 60, 0, 0.66),
        (0, 40, 0, 0.55),
        (-2, 100, 0, 0.84),
        (-1.5, 80, 1, None),
    ):
        cells = pdsi.isel(dict.fromkeys(["lon", "lat"], slice(first, None, 2))).load()
        maxima = cells.drought.events(threshold=threshold).deficit.drought.block_maxima()
        yield from backtest(f"Atlas below {threshold}", maxima, years, 100, most)


def czech():
    deficits = xr.load_dataset(need(DATA / "czech133_annual_max_deficit.nc")).deficit_volume
    for years, most in ((30, 0.78), (45, None)):
        yield from backtest("Czech catchments", deficits.fillna(0), years, 50, most)


if __name__ == "__main__":
    run([atlas, czech], ["Case", "Method", "Avoidable loss", "Exceeded"])
