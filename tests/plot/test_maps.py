"""What a map shows is read back from its pixels."""

from functools import lru_cache

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import places
import pytest
import shapely
import xarray as xr
from matplotlib.colors import to_hex
from matplotlib.transforms import Bbox
from support import czech, shared

import gridfreq
from gridfreq.plot import basemap, style
from gridfreq.plot.colouring import Scale


@lru_cache(maxsize=1)
def pixels_of(figure):
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba())[::-1]


def colour_at(figure, lon, lat):
    """The commonest colour about a point, which a coast or a grid line does not change."""
    axis, pixels = figure.axes[0], pixels_of(figure)
    place = axis.projection.transform_point(lon, lat, ccrs.PlateCarree())
    x, y = axis.transData.transform(place).astype(int)
    near = pixels[y - 2 : y + 3, x - 2 : x + 3].reshape(-1, 4)
    colours, counts = np.unique(near, axis=0, return_counts=True)
    return to_hex(colours[counts.argmax()] / 255)


def sectors(lon):
    """Labels 1 to 3 that change every 10 degrees."""
    return (lon % 360 // 10 % 3 + 1).astype(int)


def grid(lon, lat):
    values = np.broadcast_to(sectors(lon), (len(lat), len(lon)))
    return xr.DataArray(values, {"lat": lat, "lon": lon}, name="cluster")


@pytest.mark.parametrize(
    ("lon", "lat", "probes"),
    [
        (np.arange(1, 360, 2), np.arange(89, -90, -2), [(-175, 5), (-5, 5), (5, 5), (175, -5)]),
        (np.arange(151, 215, 2), np.arange(-49, -9, 2), [(175, -33), (-175, -33)]),
        (np.r_[1:20:2, 341:360:2], np.arange(35, 60, 2), [(-15, 47), (-5, 47), (5, 47), (15, 47)]),
        (np.r_[-179:-160:2, 161:180:2], np.arange(41, 70, 2), [(-165, 47), (165, 47), (175, 47)]),
        (np.arange(1, 360, 2), np.arange(55, 90, 2), [(5, 67), (-175, 73), (95, 67)]),
    ],
    ids=["globe", "date line", "split at 0", "split at 180", "pole"],
)
def test_cells_lie_where_they_belong(lon, lat, probes):
    figure = grid(lon * 1.0, lat * 1.0).drought.plot.map()
    for probe in probes:
        assert colour_at(figure, *probe) == style.CATEGORIES[sectors(np.array(probe[0])) - 1]


@pytest.mark.parametrize("kind", ["rotated", "curvilinear", "points", "polygons"])
def test_every_kind_of_cell_is_placed(kind):
    x, y = np.meshgrid(np.arange(-14, 14, 0.5), np.arange(-9, 9, 0.5))
    lon, lat, _ = ccrs.PlateCarree().transform_points(ccrs.RotatedPole(-162, 39), x, y).T
    data = xr.Dataset({"cluster": (("x", "y"), sectors(lon))})
    if kind == "rotated":
        pole = {"grid_north_pole_longitude": -162, "grid_north_pole_latitude": 39}
        data["crs"] = (), 0, pole | {"grid_mapping_name": "rotated_latitude_longitude"}
        data.coords["x"] = "x", x[0], {"standard_name": "grid_longitude"}
        data.coords["y"] = "y", y[:, 0], {"standard_name": "grid_latitude"}
    elif kind == "curvilinear":
        data = data.assign(lon=(("x", "y"), lon), lat=(("x", "y"), lat))
    else:
        middles = np.array([5.0, 15, 25])
        data = xr.Dataset({"cluster": ("site", [1, 2, 3])}, {"lon": ("site", middles)})
        data.coords["lat"] = "site", [51.0] * 3
        if kind == "polygons":
            data.coords["geometry"] = (
                "site",
                shapely.to_wkt(shapely.box(middles - 4, 48, middles + 4, 54)),
            )
    figure = data.drought.plot.map()
    assert [colour_at(figure, lon, 51) for lon in (5, 15, 25)] == list(style.CATEGORIES[:3])


def test_a_cell_with_no_fit_differs_from_the_sea_and_panels_share_a_scale(small):
    fit = xr.load_dataset(small).drought.events(threshold=-1).drought.fit("deficit", dist="gpd")
    figure = fit.drought.return_level([10, 100]).drought.plot.map(status=fit.status)
    assert colour_at(figure, 6.25, 46.75) == style.UNFITTED
    assert colour_at(figure, 8.75, 43.75) == basemap.SEA
    *panels, bar = figure.axes
    assert [panel.get_title() for panel in panels] == ["10-year", "100-year"]
    assert bar.get_xlabel() == "Return level of drought deficit (–)"


def test_hatches_and_marks_go_on_the_chosen_cells_of_given_axes():
    data = grid(np.arange(1.0, 30, 2), np.arange(41.0, 60, 2))
    figure, axis = plt.subplots()
    chosen = (data.lon < 6) & (data.lat < 44)
    assert data.drought.plot.map(ax=axis, hatch=chosen, mark=data.lon > 28) is figure
    assert {len(c.get_paths()) for c in figure.axes[0].collections if c.get_hatch()} == {6}
    assert len(figure.axes[0].lines[0].get_xdata()) == 10


@pytest.mark.parametrize("zoomed", [False, True])
def test_the_layout_keeps_room_for_the_labels_of_every_panel(zoomed):
    values = grid(np.arange(1.0, 30, 2), np.arange(41.0, 60, 2)).expand_dims(member=3)
    figure = values.drought.plot.map()
    figure.canvas.draw()
    if zoomed:  # which makes the labels longer
        for axis in figure.axes:
            axis.set_extent([10, 10.4, 50, 50.17], ccrs.PlateCarree())
    figure.canvas.draw()
    free_from = 0
    for axis in figure.axes:
        labels = [t for t in axis.artists[0].label_artists if t.get_visible()]
        reach = Bbox.union([label.get_window_extent() for label in labels])
        assert free_from <= reach.x0 < axis.bbox.x0
        assert 0 <= reach.y0 < axis.bbox.y0
        free_from = axis.bbox.x1


@pytest.mark.parametrize(
    "projection",
    [ccrs.PlateCarree(), pytest.param(ccrs.Orthographic(10, 50), marks=pytest.mark.slow)],
    ids=["seam", "horizon"],
)
def test_land_and_sea_keep_their_places_in_a_users_projection(projection):
    stations = xr.DataArray(
        [1.0, 2], {"lon": ("site", [-5, 37]), "lat": ("site", [50, 70])}, "site"
    )
    figure = stations.drought.plot.map(projection=projection)
    assert colour_at(figure, 3, 67) == basemap.SEA
    assert colour_at(figure, 26, 67) == basemap.LAND
    across = np.ptp(projection.transform_points(ccrs.PlateCarree(), *np.c_[[-5, 50], [37, 70]]), 0)
    assert np.ptp(figure.axes[0].get_xlim()) < 1.5 * across[0]


def test_a_users_projection_has_its_seam_opposite_its_own_middle():
    view = basemap.View.around(np.array([10, 20]), np.array([40, 50]))
    for projection in (ccrs.PlateCarree(150), ccrs.Robinson(150)):
        assert view.through(projection).centre == pytest.approx(150)


def test_large_values_are_counted_in_powers_of_a_thousand():
    data = (grid(np.arange(1.0, 30, 2), np.arange(41.0, 60, 2)) * 1e6).rename("volume")
    figure = data.assign_attrs(units="m3").drought.plot.map()
    figure.canvas.draw()
    assert figure.axes[-1].get_xlabel() == "Volume (10⁶ m³)"
    assert figure.axes[-1].get_xticklabels()[-1].get_text() == "3"


def test_the_czech_clusters_are_drawn_from_their_polygons():
    path = shared("data/czech133_source/mezipovodi_133_cluster.shp")
    outlines = gridfreq.read_polygons(path, label="DBCN")
    clusters = czech().cluster.assign_coords(geometry=outlines.reset_coords(drop=True))
    figure = clusters.drought.plot.map()
    shapes = shapely.from_wkt(clusters.geometry.values)
    for site in np.argsort(shapely.area(shapes))[-10:]:
        centre = shapely.maximum_inscribed_circle(shapes[site]).coords[0]
        assert colour_at(figure, *centre) == style.CATEGORIES[int(clusters[site]) - 1]


def test_a_projected_grid_is_drawn_where_its_mapping_puts_it():
    data = places.projected("km")
    data["cluster"] = (data.x > 450) + 2 * (data.y > 5490) + 1
    figure = data.drought.plot.map("cluster")
    for x, y, label in ((402e3, 5463e3, 1), (478e3, 5463e3, 2), (402e3, 5503e3, 3)):
        position = places.true_position(x, y, "projected")
        assert colour_at(figure, *position) == style.CATEGORIES[label - 1]


def test_a_polygon_across_the_date_line_is_drawn_there():
    outline = shapely.Polygon([(174, -30), (-176, -30), (-176, -24), (174, -24)])
    data = xr.DataArray([1], {"geometry": ("site", [outline.wkt])}, ["site"], "cluster")
    figure = data.drought.plot.map()
    assert {colour_at(figure, lon, -27.3) for lon in (177.3, -178.3)} == {style.CATEGORIES[0]}
    assert np.ptp(figure.axes[0].get_xlim()) < 1.5e6


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (np.r_[-90, np.linspace(-4, 3, 600)], {}),
        (np.linspace(-2, 9, 50), {"cmap": "BrBG", "vmin": -2, "vmax": 8}),
        (np.linspace(-0.9, 10, 50), {"cmap": "coolwarm"}),
    ],
)
def test_diverging_colours_meet_at_zero(values, options):
    scale = Scale(xr.DataArray(values), *(options.get(key) for key in ("cmap", "vmin", "vmax")))
    source = plt.get_cmap(options.get("cmap", "RdBu_r"))(np.linspace(0, 1, 256))
    fall, rise = (abs(source - scale.cmap(scale.norm(x))).sum(1).argmin() for x in (-0.01, 0.01))
    assert 127.5 - fall == pytest.approx(rise - 127.5, abs=1)
    assert 0 < rise - 127.5 < 20


@pytest.mark.parametrize("own_axes", [False, True])
def test_the_legend_of_a_change_map_covers_nothing(own_axes):
    pdsi = gridfreq.tutorial.synthetic_atlas(60).pdsi.sel(lat=slice(48, 52), lon=slice(10, 18))
    before, after = (part.drought.fit(dist="gumbel") for part in (pdsi[:30], pdsi[30:]))
    changes = before.drought.change(after, 10, n_boot=20)
    figure = changes.drought.plot.change(ax=plt.subplots()[1] if own_axes else None)
    figure.draw_without_rendering()
    axis, bar = figure.axes
    box = bar.get_legend().get_window_extent()
    assert axis.get_legend() is None
    assert not box.overlaps(axis.bbox)
    assert not box.overlaps(bar.xaxis.label.get_window_extent())
    assert box.y0 >= 0


@pytest.mark.parametrize(
    ("units", "var", "shown"),
    [("degC", None, "°C"), ("K", None, "K"), ("mm", None, "%"), ("K", "ratio", "%")],
)
def test_a_change_of_temperature_is_mapped_in_degrees(units, var, shown):
    scale = xr.DataArray([[8, 9], [11, 14]], {"lat": [49.5, 50.5], "lon": [14.5, 15.5]})
    old, new = (
        gridfreq.from_parameters(dist="exponential", scale=s, units=units)
        for s in (scale, scale + 1)
    )
    figure = old.drought.change(new, 100, level=None).drought.plot.change(var)
    assert figure.axes[-1].get_xlabel().endswith(f"({shown})")


def test_the_legend_of_rarity_gives_the_whole_name_of_a_moving_sums_deficit():
    name = "return period of drought deficit of the 12-step sum, added up over time"
    attrs = {"long_name": name, "units": "year", "map_classes": [2, 5, 10, 20, 50, 100]}
    coords = {"lat": [49.5, 50.5], "lon": [14.5, 15.5]}
    figure = xr.DataArray([[1.0, 9], [11, 140]], coords, attrs=attrs).drought.plot.map()
    figure.draw_without_rendering()
    legend = figure.axes[0].get_legend()
    assert legend.get_title().get_text().lower().split() == [*name.split(), "(year)"]
    assert all(figure.bbox.contains(*corner) for corner in legend.get_window_extent().corners())


def test_the_bar_of_a_change_in_per_cent_ends_at_the_loss_of_all():
    scale = xr.DataArray([[5, 9], [20, 35]], {"lat": [49.5, 50.5], "lon": [14.5, 15.5]})
    old, new = (
        gridfreq.from_parameters(dist="exponential", scale=s) for s in (0 * scale + 10, scale)
    )
    figure = old.drought.change(new, 100, level=None).drought.plot.change()
    assert figure.axes[-1].get_xlim()[0] == -100


def test_hatching_shows_on_the_darkest_colour():
    data = xr.DataArray([[0.0, 9], [10, 10]], {"lat": [30.5, 31.5], "lon": [-40.5, -39.5]})
    figure = data.drought.plot.map(hatch=data > 9, cmap="Greys")
    axis, pixels = figure.axes[0], pixels_of(figure)
    place = axis.projection.transform_point(-40.3, 31.3, ccrs.PlateCarree())
    x, y = axis.transData.transform(place).astype(int)
    assert np.ptp(pixels[y - 6 : y + 6, x - 6 : x + 6, 0]) > 50


@pytest.mark.parametrize("units", ["1", "unitless", "-"])
def test_every_spelling_of_no_unit_is_labelled_alike(units):
    assert style.label(xr.DataArray(0, name="index", attrs={"units": units})) == "Index (–)"
