"""Draw the images of the README and the manual from real data.

Usage: ``python tools/draw_images.py ATLAS.nc FLOW.csv``, with the Old World Drought Atlas and the
daily flow of the Scott River (USGS gauge 11519500) in cubic feet a second.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import gridfreq

folder = Path(__file__).parents[1] / "docs" / "images"
pdsi = gridfreq.open_dataset(sys.argv[1]).pdsi.load()
events = pdsi.drought.events(threshold=-1)
fit = events.drought.fit("deficit", dist="gpd")

levels = fit.drought.return_level([50, 100, 500]).drought.plot.map(status=fit.status)
levels.savefig(folder / "atlas.png", dpi=100)
prague = {"lon": 14.4, "lat": 50.1}
overview = pdsi.drought.plot.overview(site=prague, threshold=-1, fit=fit)
overview.savefig(folder / "overview.png", dpi=90)

rarity = fit.drought.rarity(events.drought.during(1921), level=None)
rarity.drought.plot.map().savefig(folder / "rarity.png", dpi=90)

flow = gridfreq.open_dataset(sys.argv[2], units="ft3 s-1").flow_cfs.assign_attrs(long_name="flow")
years = {"year_start": 4, "min_coverage": 1}
usgs = {"model": "minima", "dist": "logpe3", "method": "moments"}
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
flow.drought.block_minima(smooth=7, **years).drought.fit(**usgs).drought.plot.return_level(ax=left)
curves = flow.drought.severity_duration([1, 7, 30, 90], [2, 10, 50], **years, **usgs)
curves.drought.plot.severity_duration(ax=right)
figure.savefig(folder / "low-flows.png", dpi=90)
