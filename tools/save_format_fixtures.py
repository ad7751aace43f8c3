"""Save small fits in the current format, with their levels, for the tests of later releases.

Run it once for each new format. It refuses to replace the fixtures of an existing one.
"""

import json
from pathlib import Path

import numpy as np
import xarray as xr

import gridfreq
from gridfreq.fits.spec import FORMAT

time = xr.date_range("1971", "2000-12", freq="MS")
values = np.random.default_rng(0).gamma(3, 10, (len(time), 4)).round(1)
flow = xr.DataArray(values, {"time": time, "site": list("abcd")}, attrs={"units": "mm"})
deficit = flow.drought.events(quantile=0.2).deficit
excess = flow.drought.peaks(threshold=40, separation=2).excess
fits = {
    "maxima": deficit.drought.fit(dist="gpd"),
    "pot": excess.drought.fit(model="pot", dist="exponential", method="ml").drought.shift(5),
    "threshold": flow.drought.fit(model="pot", threshold=50, year_start=10),
    "floor": flow.drought.events(quantile=0.2, min_deficit=2).drought.fit("deficit", model="pot"),
    "neighbours": deficit.drought.fit(neighbours=3, traits=flow.mean("time")),
    "mevd": deficit.drought.fit(model="mevd", dist="gamma", block=5),
    "smev": deficit.drought.fit(model="smev", censor=0.5),
    "regions": deficit.drought.fit(dist="gpd", regions=["hills", "hills", "plain", "plain"]),
    "covariates": flow.drought.fit(dist="gumbel", covariates="time"),
    "shrunk": deficit.drought.fit(dist="gpd", shrink=True, traits=flow.mean("time")),
    "minima": flow.drought.fit(model="minima", dist="logpe3", method="moments", months=[12, 1, 2]),
}
summer = flow.drought.block_minima(months=[6, 7, 8]).drought.fit(model="minima")
fits["seasons"] = gridfreq.combine_seasons({"winter": fits["minima"], "summer": summer})

folder = Path(__file__).parents[1] / "tests" / "fixtures" / f"format_{FORMAT}"
folder.mkdir(parents=True)
levels = {}
for name, fit in fits.items():
    gridfreq.save(fit, folder / f"{name}.nc")
    chosen = fit.drought.at(time=2000) if name == "covariates" else fit
    levels[name] = chosen.drought.return_level([10, 100]).values.tolist()
(folder / "levels.json").write_text(json.dumps(levels, indent=1) + "\n")
