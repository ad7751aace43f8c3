"""The figures that the manual gives for real data.

Usage: ``python benchmarks/real_data.py [NAME ...]``.
"""

from harness import ATLAS, DATA, need, run  # isort: skip (it limits the threads)

import numpy as np
import xarray as xr

import gridfreq

GAMMA = {"dist": "gamma", "model": "mevd"}
CANDIDATES = {
    "GEV": {"dist": "gev"},
    "MEVD": GAMMA,
    "MEVD*": GAMMA | {"vary": "count"},
    "MEVD**": GAMMA | {"vary": "parameters"},
    "SMEV": GAMMA | {"model": "smev"},
}


def show(title, table):
    print(f"\n{title}\n{table.round(3).to_string()}", flush=True)


def largest_errors(scores):
    table = scores[["largest_nde_mean", "largest_nde_rms", "n_failed"]].reset_coords(drop=True)
    return table.to_dataframe().unstack("calibration")


def czech():
    volumes = xr.load_dataset(need(DATA / "czech133_annual_max_deficit.nc")).fillna(0)
    at_site = volumes.drought.fit(dist="gpd")
    for outside in ("count", "drop"):
        local = at_site.drought.goodness_of_fit(n_boot=3000, outside=outside)
        discoveries = local.drought.false_discovery_rate() <= 0.1
        print(
            f"\nAt-site rejections, outside={outside!r}: {local.rejected.sum():d}; "
            f"with FDR control: {discoveries.sum():d}; the largest A2: {local.a2.max():.2f}"
        )
    fit = volumes.drought.fit(dist="gpd", regions="cluster", weights="equal")
    for options in (
        {"against": "fit"},
        {"against": "site"},
        {"against": "site", "outside": "drop"},
        # The authors' code draws the sites of a replicate independently.
        *({"against": "site", "outside": "drop", "correlation": 0, "seed": n} for n in range(4)),
    ):
        test = fit.drought.goodness_of_fit(n_boot=3000, **options)
        show(
            f"Regional test with {options}",
            test[["global_critical", "global_p_value"]].to_pandas(),
        )
    show("Heterogeneity", fit.drought.homogeneity(n_sim=2000).H.to_pandas())
    show("Correlation", fit.drought.site_correlation().to_pandas())
    show("Table 5", fit.drought.uncertainty_reduction([2, 50], n_boot=2000).to_dataframe().T)


def huesca():
    reading = {"var": "Prec.total", "replace": {"Ip": 0}, "encoding": "cp1252"}
    rain = gridfreq.open_dataset(need(DATA / "aemet_monthly_9898.CSV.gz"), **reading)
    events = rain.drought.events(
        quantile=0.1, accumulate=12, pooling="two_threshold", normal_quantile=0.3
    )
    fit = events.drought.fit("duration", model="pot", dist="exponential", location=1, method="ml")
    show("Huesca", fit[["n", "observed_years", "rate", "scale"]].compute().to_pandas())
    show("Longest drought", fit.drought.largest([50, 100]).mean_value.to_pandas())


def droughts():
    return gridfreq.open_dataset(need(ATLAS)).drought.events("pdsi", threshold=-1).deficit


def thesis_sites():
    for name, lat, lon, block in (("Padova", 45.25, 11.75, 60), ("Linguaglossa", 37.75, 15.25, 40)):
        deficit = droughts().sel(lat=lat, lon=lon).compute()
        scores = deficit.drought.cross_validate(
            CANDIDATES, block=block, calibration=[2, 3, 5], repeats=2000
        )
        show(name, largest_errors(scores))


def atlas():
    options = {"block": 50, "calibration": [3, 5, 15], "periods": [100, 200, 500], "repeats": 50}
    scores = droughts().drought.cross_validate(CANDIDATES, **options).compute()
    scores = scores.where(scores.best > 0)
    cells = ["lat", "lon"]
    show("Atlas: medians over the cells", largest_errors(scores.median(cells)))
    wins = scores.best == scores.candidate.copy(data=1 + np.arange(len(CANDIDATES)))
    show("Share of cells where best", (wins.sum(cells) / scores.best.count(cells)).to_pandas())
    relative = (scores.quantile_loss / scores.quantile_loss.sel(candidate="SMEV", drop=True)).mean(
        "return_period"
    )
    show("Median loss over SMEV's", relative.median(cells).to_pandas())
    for name, part in (("south of 45 N", wins.lat < 45), ("north of 45 N", wins.lat >= 45)):
        share = wins.where(part).sum(cells) / scores.best.where(part).count(cells)
        show(f"Share of cells where best, {name}", share.to_pandas())


def gauges():
    for name, high, low in (
        ("venice_hourly_1983_2015", 65, 59),
        ("providence_hourly_1938_2020", 1.3, 1.2),
    ):
        hours = gridfreq.open_dataset(need(DATA / f"{name}.nc")).sea_level
        days = hours.drought.remove_yearly_mean().drought.daily_maxima()
        peaks = days.drought.peaks(threshold=low, separation="30D").peak.compute()
        candidates = {
            "GEV": {"dist": "gev"},
            "POT": {"model": "pot", "threshold": high},
            "MEVD": {"model": "mevd", "dist": "gpd", "window": 5, "threshold": low},
        }
        show(
            name,
            largest_errors(
                peaks.drought.cross_validate(candidates, calibration=[5, 10, 20], repeats=1000)
            ),
        )


if __name__ == "__main__":
    run([czech, huesca, thesis_sites, atlas, gauges], columns=())
