"""The speed targets. Usage: ``python benchmarks/speed.py [NAME ...]``, on an idle machine."""

from harness import ATLAS, DATA, best, in_turns, need, row, run  # isort: skip (it limits the threads)

import os
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import xarray as xr
from scipy import stats

import gridfreq
from gridfreq.fits import pivot_tables

PERIODS = [50, 100, 500, 1000]


def gev_maxima(cells, years):
    values = stats.genextreme.rvs(-0.1, 100, 30, size=(years, cells), random_state=0)
    dates = xr.date_range("1901", periods=years, freq="YS")
    return xr.DataArray(values, {"time": dates}, ["time", "cell"], attrs={"units": "mm"})


def against_xclim(work, method, theirs, their_cells, target):
    with warnings.catch_warnings(action="ignore"):
        from xclim.indices.stats import fa

    data = gev_maxima(20_000, 100)
    works = [
        lambda: data.drought.fit(dist="gev", method=method).drought.return_level(PERIODS),
        lambda: fa(data[:, :their_cells], PERIODS, **theirs),
    ]
    with warnings.catch_warnings(action="ignore"):
        ours, loop = np.divide(in_turns(works), [20_000, their_cells])
    yield row(
        work,
        f"{1e6 * ours:.1f} µs a cell; xclim {1e6 * loop:,.0f} µs",
        loop / ours,
        at_least=target,
    )


def lmoments():
    from lmoments3.distr import gev

    theirs = {"dist": gev, "method": "PWM"}
    yield from against_xclim("GEV by L-moments, and levels", "lmoments", theirs, 2000, 250)


def likelihood():
    theirs = {"dist": "genextreme", "method": "ML"}
    yield from against_xclim("GEV by likelihood, and levels", "ml", theirs, 60, 1500)


def plain_annual_deficits(flow):
    level = flow.groupby("time.month").quantile(0.2).sel(month=flow.time.dt.month, drop=True)
    short = (level - flow).clip(0).isel(time=slice(None, None, -1))
    total = short.cumsum("time")
    to_come = (total - total.where(short == 0).ffill("time").fillna(0)).sortby("time")
    starts = (to_come > 0) & ~(to_come.shift(time=1) > 0)
    return to_come.where(starts, 0).resample(time="YS").max()


def events():
    dates = xr.date_range("1901", periods=1380, freq="MS")
    values = np.random.default_rng(0).gamma(3, size=(1380, 5000))
    flow = xr.DataArray(values, {"time": dates}, ["time", "cell"], attrs={"units": "mm"})

    def ours(data, **options):
        found = data.drought.events(quantile=0.2, by="month", **options)
        return found.drought.block_maxima("deficit").compute()

    np.testing.assert_allclose(ours(flow), plain_annual_deficits(flow), atol=1e-9)
    plain = best(lambda: plain_annual_deficits(flow), 2)
    for kind, work in (
        ("lazy", partial(ours, flow.chunk(cell=2500))),
        ("in memory, the deficit alone", partial(ours, flow, measures="deficit")),
        ("in memory, all 7 variables", partial(ours, flow)),
    ):
        seconds = best(work)
        detail = f"{seconds:.3f} s; plain xarray {plain:.2f} s"
        yield row(f"Monthly Q80, events, maxima ({kind})", detail, plain / seconds, at_least=20)


def against_loading(work, finish, target):
    loading = partial(xr.load_dataset, need(ATLAS))

    def analyse():
        with gridfreq.open_dataset(ATLAS) as atlas:
            return finish(atlas.drought.events("pdsi", threshold=-1)).compute()

    load, seconds = in_turns([loading, analyse], 9 if target < 10 else 3)
    yield row(work, f"{seconds:.2f} s; loading {load:.2f} s", seconds / load, at_most=target)


def atlas():
    def finish(found):
        return found.drought.fit("deficit", dist="gpd").drought.return_level(PERIODS)

    yield from against_loading("Atlas file to return levels", finish, 2)


def mevd():
    def finish(found):
        fit = found.drought.fit("deficit", model="mevd", dist="gamma", block=50)
        return fit.drought.return_level(PERIODS)

    yield from against_loading("Atlas file to gamma MEVD levels", finish, 5)


def intervals():
    def finish(found):
        pivot_tables.table.cache_clear()  # the shared tables are part of the work
        return found.drought.fit("deficit", dist="gpd").drought.interval(PERIODS, n_boot=500)

    yield from against_loading("Atlas file to GPD intervals, 500 replicates", finish, 30)


def interval_memory():
    def peak(cells, n_boot, method, regions):
        fit = gev_maxima(cells, 50).drought.fit(regions=regions)
        fit.drought.interval(100, method=method, n_boot=10)  # compiles
        tracemalloc.start()
        fit.drought.interval(100, method=method, n_boot=n_boot)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        return megabytes

    for method, cells, n_boot in (("calibrated", 2000, 500), ("latent", 300, 200)):
        for where, regions in (("at-site", None), ("regional", 1)):
            small, large = (
                peak(more * cells, longer * n_boot, method, regions)
                for more, longer in ((1, 1), (10, 4))
            )
            work = f"Memory of {method} intervals, {where}: 10× cells, 4× replicates"
            yield row(work, f"{small:.1f} to {large:.1f} MB", large / small, at_most=1.5)


def regional():
    def seconds(cells):
        data = gev_maxima(cells, 115)
        traits = xr.DataArray(np.random.default_rng(0).random((cells, 3)), dims=["cell", "trait"])

        def pooled():
            labels = traits.drought.cluster(k=6, dim="trait")
            return data.drought.fit(regions=labels).drought.return_level(PERIODS)

        return best(pooled, 3), best(lambda: data.drought.fit().drought.return_level(PERIODS))

    (small, _), (large, at_site) = seconds(10_000), seconds(100_000)
    work = "Clusters, pooling and levels, 100,000 cells"
    yield row(work, f"at-site {at_site:.2f} s", large, at_most=max(10, 10 * at_site), unit=" s")
    yield row("The same over 10,000 cells", f"{small:.2f} s", large / small, at_most=12)


def shrinkage():
    def cost(cells):
        lon, lat = np.random.default_rng(0).uniform(0, 40, (2, cells))
        data = gev_maxima(cells, 115).assign_coords(lon=("cell", lon), lat=("cell", lat))
        shrunk = partial(data.drought.fit, dist="gpd", shrink=True)
        seconds = best(shrunk, 3)
        tracemalloc.start()
        shrunk()
        memory = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        return seconds, memory, best(lambda: data.drought.fit(dist="gpd"))

    (small, little, _), (large, much, at_site) = cost(25_000), cost(100_000)
    detail = f"{large:.2f} s; at-site {at_site:.2f} s"
    yield row("Shrinkage, 100,000 cells × 115 years", detail, large / at_site, at_most=30)
    yield row("The same over 25,000 cells: time", f"{small:.2f} s", large / small, at_most=5.5)
    yield row("The same: memory", f"{little:.0f} to {much:.0f} MB", much / little, at_most=5)


def plain_7q10(flow):
    def lowest(year):
        return year.rolling(time=7).mean().min("time")

    lows = flow.resample(time="YS-APR").map(lowest)
    logs = np.log10(lows.values.astype(float))
    law = stats.pearson3(stats.skew(logs, bias=False), logs.mean(0), logs.std(0, ddof=1))
    return 10 ** law.ppf(0.1)


def low_flows():
    dates = xr.date_range("1981-04-01", "2021-03-31", freq="D")
    values = np.exp(np.random.default_rng(0).standard_normal((len(dates), 10_000), np.float32))
    flow = xr.DataArray(values, {"time": dates}, ["time", "cell"], attrs={"units": "m3 s-1"})

    def ours(data):
        lows = data.drought.block_minima(smooth=7, year_start=4, min_coverage=1)
        fit = lows.drought.fit(model="minima", dist="logpe3", method="moments")
        return fit.drought.return_level(10).compute()

    np.testing.assert_allclose(ours(flow[:, :50]).squeeze(), plain_7q10(flow[:, :50]), rtol=1e-4)
    seconds, plain = best(partial(ours, flow), 3), best(partial(plain_7q10, flow), 2)
    with tempfile.TemporaryDirectory() as folder:
        flow.to_netcdf(f"{folder}/flow.nc")
        read = best(lambda: xr.load_dataarray(f"{folder}/flow.nc"), 3)
    work, detail = "Daily flow to 7Q10, 10,000 series × 40 years", f"{seconds:.2f} s"
    if plain / seconds >= 20:  # either target will do
        yield row(work, f"{detail}; plain xarray {plain:.1f} s", plain / seconds, at_least=20)
    else:
        detail += f"; reading {read:.2f} s; plain xarray {plain:.1f} s"
        yield row(work, detail, seconds / read, at_most=2)


def change():
    data = gev_maxima(5000, 100)
    old, new = (half.drought.fit() for half in (data[:50], data[50:]))
    one = best(lambda: old.drought.interval(PERIODS), 3)
    seconds = best(lambda: old.drought.change(new, PERIODS), 3)
    detail = f"{seconds:.2f} s; one interval {one:.2f} s"
    yield row("`change` with limits, 5,000 cells", detail, seconds / one, at_most=3)
    fitted = partial(data.drought.fit, covariates="time")
    fit, climates = fitted(), {"factual": {"time": 2000}, "counterfactual": {"time": 1901}}
    seconds, one = best(lambda: fit.drought.attribute(200, level=None, **climates)), best(fitted, 3)
    detail = f"{seconds:.3f} s; its fit {one:.2f} s"
    yield row("`attribute` without limits, 5,000 cells", detail, seconds / one, at_most=2)


def homogeneity():
    fit, rng = gev_maxima(1000, 115).drought.fit(regions=1), np.random.default_rng(0)
    ours = best(lambda: fit.drought.homogeneity(n_sim=500), 2)
    draws = best(lambda: rng.random(500 * 1000 * 115), 2)
    detail = f"{ours:.2f} s; uniforms {draws:.2f} s"
    yield row("`homogeneity`, 1,000 sites, 500 simulations", detail, ours / draws, at_most=15)


def regional_test():
    volumes = xr.load_dataset(need(DATA / "czech133_annual_max_deficit.nc")).fillna(0)
    fit = volumes.drought.fit(dist="gpd", regions="cluster", weights="equal")
    seconds = best(lambda: fit.drought.goodness_of_fit(n_boot=3000), 1, time.process_time)
    yield row("Czech regional test, 3,000 replicates", "CPU", seconds, at_most=10, unit=" s")


def trend_gev():
    data = gev_maxima(20_000, 100)
    still = best(lambda: data.drought.fit(method="ml"), 3)
    moving = best(lambda: data.drought.fit(method="ml", covariates="time"), 3)
    detail = f"{moving:.2f} s; stationary {still:.2f} s"
    yield row("GEV with a trend, 20,000 cells", detail, moving / still, at_most=5)


def in_new_process(setup, work, **environment):
    code = f"import time; {setup}; t = time.perf_counter(); {work}; print(time.perf_counter() - t)"
    return float(
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment)
    )


def startup():
    bare = {"PYTHONDONTWRITEBYTECODE": "1"}
    with tempfile.TemporaryDirectory() as folder:
        # Python looks first in the folder that it starts in, where this copy has no bytecode.
        skipped = shutil.ignore_patterns("__pycache__")
        shutil.copytree(gridfreq.__path__[0], f"{folder}/gridfreq", ignore=skipped)
        setup = f"import os, xarray; os.chdir({folder!r})"
        for kind, environment in (("no bytecode", bare), ("bytecode", dict.fromkeys(bare, ""))):
            extra = min(in_new_process(setup, "import gridfreq", **environment) for _ in range(6))
            yield row("`import gridfreq`", f"after xarray, {kind}", extra, at_most=0.2, unit=" s")
    work = (
        "import numpy as np, xarray as xr, gridfreq;"
        "x = xr.DataArray(np.random.default_rng(0).normal(size=(500, 9)), dims=['time', 'cell']);"
        "x.drought.events(threshold=-1).drought.fit('deficit').drought.return_level(100)"
    )
    with tempfile.TemporaryDirectory() as empty:
        cold = min(in_new_process("pass", work, NUMBA_CACHE_DIR=f"{empty}/{n}") for n in range(3))
    yield row("First result", "cold compile cache, imports included", cold, at_most=6.6, unit=" s")


if __name__ == "__main__":
    at_site = [lmoments, events, atlas, startup, likelihood, mevd, trend_gev, low_flows, change]
    run([*at_site, regional, shrinkage, homogeneity, intervals, interval_memory, regional_test])
