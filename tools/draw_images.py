"""Draw the README's map from the Old World Drought Atlas: ``python tools/draw_images.py``."""

from pathlib import Path

import gridfreq

pdsi = gridfreq.tutorial.open_dataset("owda").pdsi.load()
fit = pdsi.drought.events(threshold=-1).drought.fit("deficit", dist="gpd")
figure = fit.drought.return_level([50, 100, 500]).drought.plot.map(status=fit.status)
figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "atlas.png", dpi=100)
