"""Seeded results that every release must repeat. ``python tests/pinned.py`` records new ones."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

import gridfreq  # noqa: F401

RECORDED = Path(__file__).parent / "fixtures" / "seeded.json"
PERIODS = [10, 100]
REGIONS = xr.DataArray([1, 1, 1, 2, 2, 2], dims="site")
FITS = {
    "gev": {},
    "gpd": {"dist": "gpd"},
    "gev_ml": {"method": "ml", "block": 2},
    "gamma_n2": {"dist": "gamma", "method": "n2"},
    "pot": {"model": "pot", "threshold": 0.5},
    "pot_ml": {"model": "pot", "method": "ml", "dist": "exponential"},
    "smev": {"model": "smev", "block": 2},
    "smev_censored": {"model": "smev", "censor": 0.5, "block": 5},
    "mevd": {"model": "mevd", "dist": "gamma", "block": 5},
    "mevd_window": {"model": "mevd", "block": 5, "window": 10, "vary": "parameters"},
    "mevd_auto": {"model": "mevd", "block": "auto", "vary": "count"},
    "regions": {"dist": "gpd", "regions": REGIONS},
    "regions_pot": {"model": "pot", "regions": REGIONS, "weights": "equal"},
    "regions_smev": {"model": "smev", "regions": 1},
    "neighbours": {"dist": "gpd", "neighbours": 4},
    "shrunk": {"dist": "gpd", "shrink": True},
}
_RESAMPLED = [name for name in FITS if name not in ("neighbours", "shrunk", "gamma_n2")]
_REGIONAL = [name for name in FITS if name.startswith("regions")]


@cache
def deficits():
    rng = np.random.default_rng(0)
    time = xr.date_range("1951", "2010-12", freq="MS")
    flow = rng.gamma(3, 10, (len(time), 6)) + rng.gamma(3, 5, (len(time), 1))
    flow[100:130, 1] = np.nan
    places = {"lon": ("site", rng.uniform(0, 9, 6)), "lat": ("site", rng.uniform(40, 49, 6))}
    flow = xr.DataArray(flow, {"time": time, **places}, ["time", "site"], attrs={"units": "mm"})
    return flow.drought.events(quantile=0.12).deficit


def _bootstrap(method):
    return lambda fit: fit.interval(PERIODS, method=method, n_boot=30, seed=2)


# step: (what it does to a fit's accessor, the fits that it is pinned for)
_STEPS = {
    "period": (lambda fit: fit.return_period([5, 30]), FITS),
    "sensitivity": (lambda fit: fit.sensitivity(20), FITS),
    "interval": (lambda fit: fit.interval(PERIODS, n_boot=40, seed=1), FITS),
    **{name: (_bootstrap(name), _RESAMPLED) for name in ("resample", "parametric", "latent")},
    "predictive": (
        lambda fit: fit.return_level(PERIODS, predictive=True, n_boot=40),
        ["gpd", "mevd"],
    ),
    "profile": (lambda fit: fit.interval(PERIODS, method="profile"), ["gev_ml"]),
    "delta": (lambda fit: fit.interval(PERIODS, method="delta"), ["gev_ml"]),
    "goodness": (lambda fit: fit.goodness_of_fit(n_boot=19, seed=3), _RESAMPLED),
    "simulate": (
        lambda fit: (lambda record: record.sum(record.dims[0]))(fit.simulate(20, seed=4)),
        [name for name in FITS if name != "mevd_auto"],
    ),
    "largest": (lambda fit: fit.largest(50).drop_vars("mean_value"), ["gev", "pot", "smev"]),
    "homogeneity": (lambda fit: fit.homogeneity(n_sim=30, correlation="estimate"), _REGIONAL),
    "growth": (lambda fit: fit.growth_interval(PERIODS, n_boot=40), [*_REGIONAL, "neighbours"]),
    "reduction": (lambda fit: fit.uncertainty_reduction(PERIODS, n_boot=20), _REGIONAL),
}


def _step(call, name):
    return lambda: call(deficits().drought.fit(**FITS[name]).drought)


CALLS = {
    f"{step}-{name}": _step(call, name) for step, (call, names) in _STEPS.items() for name in names
}
CALLS["cross_validate"] = lambda: deficits().drought.cross_validate(
    {name: FITS[name] for name in ("gpd", "pot", "smev", "mevd")}, block=10, repeats=6, seed=5
)
CALLS["poisson_checks"] = lambda: deficits().drought.poisson_checks(n_sim=49, seed=6)
CALLS["covariates"] = lambda: (
    deficits().drought.fit(dist="gumbel", covariates="time").drought.at(time=2000)
).drought.interval(PERIODS)


def numbers(key):
    """Each variable of one result, flat."""
    result = CALLS[key]()
    variables = {result.name: result} if isinstance(result, xr.DataArray) else result.data_vars
    return {str(name): v.values.astype(float).ravel() for name, v in variables.items()}


if __name__ == "__main__":
    recorded = json.loads(RECORDED.read_text()) if RECORDED.exists() else {}
    for key in sorted(CALLS.keys() - recorded.keys()):
        found = numbers(key).items()
        recorded[key] = {name: [float(f"{x:.8g}") for x in values] for name, values in found}
    lines = (f"{json.dumps(key)}: {json.dumps(values)}" for key, values in recorded.items())
    RECORDED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
