import numpy as np
import pandas as pd
import pytest
import xarray as xr
from plain_tracking import areas, assert_catalogue, field, plain_curve, plain_track
from support import nothing_computes, reference, reference_table, shared

import gridfreq
from gridfreq import InputError
from gridfreq.io import chunking
from gridfreq.tracking import shortfall

GLOBE = {"lat": np.arange(-82.5, 90, 15), "lon": np.arange(10.0, 360, 20)}
OPTIONS = {"threshold": -0.8, "min_area": 150_000}


@pytest.fixture(autouse=True)
def short_runs(monkeypatch, request):
    """Runs of three maps, so that most droughts cross from one to the next."""
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr(shortfall, "BLOCK_VALUES", 600)


def assert_as_plain(tracked, *arguments, **options):
    label, table = plain_track(*arguments, **options)
    assert len(table) > 5
    np.testing.assert_array_equal(tracked["label"].transpose(*arguments[0].dims), label)
    assert_catalogue(tracked, table)


def test_the_toy_globe():
    cells = reference_table("tracking/toy_globe.csv")
    coords = {"time": range(6), "lat": range(-75, 90, 30), "lon": range(15, 360, 30)}
    globe = xr.DataArray(np.zeros((6, 6, 12)), coords)
    for step, lat, lon, value in cells.itertuples(index=False):
        globe.loc[step, lat, lon] = value
    table = reference_table("tracking/toy_globe_droughts.csv", index_col=0)
    for data in (globe, globe.chunk(time=1, lon=5)):
        assert_catalogue(data.drought.track(threshold=-1, min_area=15e6), table, 1e-8)


@pytest.mark.parametrize(
    ("threshold", "min_area", "inclusive", "chunks"),
    [
        (-0.8, 150_000, False, None),
        (-0.5, 0, False, {"time": 1}),
        (-1.0, 100_000, True, {"lat": 5, "lon": 4}),
        (-0.3, 600_000, False, {"time": 17, "lon": 7}),
    ],
)
def test_a_region_agrees_with_ndimage(threshold, min_area, inclusive, chunks):
    data = field(seed=min_area)
    given = data if chunks is None else data.chunk(chunks)
    tracked = given.drought.track(threshold=threshold, min_area=min_area, inclusive=inclusive)
    assert bool(tracked["label"].chunks) == bool(chunks)
    assert_as_plain(tracked, data, threshold, min_area, inclusive=inclusive)
    expected = (threshold - data).where((tracked["label"] > 0) | data.isnull(), 0)
    np.testing.assert_array_equal(tracked["shortfall"], expected)
    assert (tracked.attrs["threshold"], tracked.attrs["min_area"]) == (threshold, min_area)
    inside = tracked["label"].values[:, 1:-1, 1:-1]
    within = np.bincount(inside.ravel(), minlength=tracked.sizes["drought"] + 1)[1:]
    np.testing.assert_array_equal(tracked["at_edge"], within < tracked["cell_steps"])


@pytest.mark.parametrize("west", [10, -170])
def test_a_globe_wraps(west):
    data = field(1, 25, GLOBE["lat"], GLOBE["lon"] - 10 + west)
    tracked = data.drought.track(threshold=-0.9, min_area=8e6)
    assert_as_plain(tracked, data, -0.9, 8e6, wraps=True)
    assert len(plain_track(data, -0.9, 8e6)[1]) != tracked.sizes["drought"]
    assert not tracked["at_edge"].any()


def test_a_repeated_column_counts_once_and_gets_its_labels():
    data = field(1, 25, **GLOBE)
    longer = xr.concat([data, data.isel(lon=[0]).assign_coords(lon=[370.0])], "lon")
    tracked = longer.drought.track(threshold=-0.9, min_area=8e6)
    assert_as_plain(tracked.isel(lon=slice(-1)), data, -0.9, 8e6, wraps=True)
    np.testing.assert_array_equal(tracked["label"][..., -1], tracked["label"][..., 0])


@pytest.mark.parametrize("shift", [165, 0])
def test_a_region_is_whole_across_the_seam_of_its_longitudes(shift):
    data = field().assign_coords(lon=lambda d: d.lon + shift)
    cut = (data.lon + 180) % 360 - 180 if shift else data.lon % 360
    tracked = data.assign_coords(lon=cut).sortby("lon").drought.track(**OPTIONS)
    label, table = plain_track(data, *OPTIONS.values())
    np.testing.assert_allclose(np.sort(tracked["severity"]), np.sort(table["severity"]))
    np.testing.assert_array_equal(tracked["label"].sel(lon=cut.values) > 0, label > 0)


def test_the_order_of_the_file_changes_nothing():
    data = field()
    expected = data.drought.track(**OPTIONS)
    turned = data.isel(lat=slice(None, None, -1), lon=slice(None, None, -1))
    turned = turned.isel(time=np.random.default_rng(0).permutation(40))
    turned = turned.expand_dims(depth=[5]).transpose("lon", "depth", "time", "lat")
    for given in (turned, turned.chunk(time=9)):
        tracked = given.drought.track(**OPTIONS)
        assert tracked["label"].dims == turned.dims
        xr.testing.assert_allclose(
            tracked.squeeze("depth", drop=True)
            .reindex_like(expected)
            .transpose("time", "lat", ...),
            expected,
        )


@pytest.mark.parametrize("chunks", [None, {"time": 1}])
def test_a_hole_in_time_breaks_links_as_missing_steps_do(chunks):
    data = field()
    holed = data.drop_sel(time=[1911, 1921, 1922])
    tracked = (holed.chunk(chunks) if chunks else holed).drought.track(**OPTIONS)
    assert_catalogue(tracked, plain_track(holed.reindex_like(data), *OPTIONS.values())[1])


def test_a_hole_in_an_axis_parts_cells_and_widens_none():
    data = field()
    holed = data.drop_isel(lon=[6], lat=[4, 5])
    table = plain_track(holed.reindex_like(data), *OPTIONS.values())[1]
    assert_catalogue(holed.drought.track(**OPTIONS), table)


def test_thresholds_by_cell_season_and_step():
    data = field(steps=48).assign_coords(time=xr.date_range("2001", periods=48, freq="MS"))
    monthly = data.groupby("time.month").quantile(0.3).drop_vars("quantile")
    by_step = monthly.sel(month=data["time.month"]).drop_vars("month")
    by_cell = by_step.mean("time")
    lazy = data.isel(time=slice(None, None, -1)).chunk(time=20, lat=7)
    for options, level in (
        ({"quantile": 0.3, "by": "month"}, by_step),
        ({"threshold": by_step}, by_step),
        ({"threshold": by_cell.T}, by_cell),
        ({"threshold": by_cell.mean("lon")}, by_cell.mean("lon")),
    ):
        # Ties with an interpolated quantile would hang on the last digit.
        tracked = (lazy + 1e-9).drought.track(min_area=150_000, **options).sortby("time")
        shift = 1e-9 * ("quantile" in options)
        found = tracked["threshold"]
        found = found.sel(month=data["time.month"]).drop_vars("month") if shift else found
        xr.testing.assert_allclose(found.transpose(*level.dims), level + shift)
        assert_as_plain(tracked, data + 1e-9, found.compute(), 150_000)


def test_areas_of_your_own():
    data = field()
    area = data[0].copy(data=np.random.default_rng(0).uniform(1e10, 9e10, data.shape[1:]))
    tracked = data.drought.track(cell_area=area.T.assign_attrs(units="m2"), **OPTIONS)
    assert_as_plain(tracked, data, *OPTIONS.values(), area=area.values / 1e6)


def test_single_precision_ties_with_the_threshold():
    data = field()
    tracked = data.astype("f4").drought.track(threshold=-1.1, min_area=0)
    np.testing.assert_array_equal(tracked["label"], plain_track(data, -1.1, 0)[0])


def test_large_series_pass_through_the_disk_and_are_read_once(monkeypatch):
    monkeypatch.setattr(chunking, "JOIN_VALUES", 100)
    monkeypatch.setattr(chunking, "CHUNK_VALUES", 800)
    data, reads = field(), []

    def noted(block):
        reads.append(block.size)
        return block

    lazy = data.chunk(lat=6, lon=5)
    lazy = lazy.copy(data=lazy.data.map_blocks(noted, meta=lazy.data._meta))
    tracked = lazy.drought.track(**OPTIONS)
    assert sum(reads) == data.size
    assert max(tracked["label"].chunksizes["time"]) <= 6
    assert_as_plain(tracked, data, *OPTIONS.values())


def test_no_drought_is_an_empty_catalogue(tmp_path):
    tracked = field().drought.track(threshold=-9, min_area=0)
    saved = gridfreq.open_dataset(gridfreq.save(tracked, tmp_path / "none.nc"))
    assert saved.drought.to_table().empty
    assert not saved["label"].any()
    assert saved.drought.severity_area(1, 1e5)["ranked"].isnull().all()
    assert not saved.drought.block_maxima("severity").any()
    with pytest.warns(UserWarning, match="more than the whole grid"):
        assert not field().drought.track(threshold=0, min_area=5e11).sizes["drought"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.expand_dims(member=2), {}, "2 along 'member'"),
        (lambda d: d.stack(site=["lat", "lon"]), {}, "form no grid"),
        (lambda d: d.isel(lat=[0]), {}, "single row"),
        (lambda d: d.drop_vars("lon"), {}, "No longitude"),
        (lambda d: d, {"min_area": -1}, "min_area is -1"),
        (lambda d: d, {"cell_area": 5e10}, "more than the globe has"),
        (lambda d: d, {"quantile": 0.2}, "only one of them"),
        (lambda d: d, {"by": "month"}, "pass quantile="),
    ],
)
def test_bad_input_is_refused(change, options, message):
    with pytest.raises(InputError, match=message):
        change(field()).drought.track(**OPTIONS | options)


def test_the_area_in_drought():
    data = field().where(lambda d: d.time != 1905)
    area = areas(data["lat"].values, data["lon"].values)
    dry, known = (((cells.values * area).sum((1, 2))) for cells in (data <= -0.5, data.notnull()))
    dry[4] = known[4] = np.nan
    members = xr.concat([data, data + 10], "member").transpose("lon", "time", ...)
    with nothing_computes():
        lazy = members.chunk(time=7, lon=4).drought.drought_area(threshold=-0.5, inclusive=True)
    assert lazy.dims == ("time", "member")
    np.testing.assert_allclose(lazy.T, [dry, 0 * dry])
    share = data.drought.drought_area(threshold=-0.5, inclusive=True, relative=True)
    np.testing.assert_allclose(share, dry / known)


@pytest.mark.parametrize("lazy", [False, True])
def test_the_curves_agree_with_plain_loops(lazy):
    data = field(3, 20)
    label = plain_track(data, -0.5, 150_000)[0]
    area = areas(data["lat"].values, data["lon"].values)
    given = data.isel(lat=slice(None, None, -1))
    tracked = (given.chunk(lon=8) if lazy else given).drought.track(
        threshold=-0.5, min_area=150_000
    )
    durations, sizes = [1, 3, 30], [2e4, 4e5, 1.5e6]
    worst = int(tracked["severity"].idxmax())
    with nothing_computes():
        envelope = tracked.drought.severity_area(durations, sizes)
        one = tracked.sel(drought=worst).drought.severity_area(durations, sizes)
    assert bool(envelope.chunks) == lazy
    each = np.array(
        [
            [
                [plain_curve(label == n, -0.5 - data.values, area, d, a) for a in sizes]
                for d in durations
            ]
            for n in range(1, label.max() + 1)
        ]
    )
    envelope, one = envelope.compute(), one.compute()
    for k, way in enumerate(["ranked", "contiguous"]):
        severity, start = each[..., k, 0], 1901 + each[..., k, 1]
        np.testing.assert_allclose(one[way], severity[worst - 1])
        np.testing.assert_array_equal(one[f"{way}_start"], start[worst - 1])
        np.testing.assert_allclose(envelope[way], np.fmax.reduce(severity))
        owner = np.nan_to_num(severity).round(8).argmax(0) + 1
        np.testing.assert_array_equal(envelope[f"{way}_drought"], owner * envelope[way].notnull())
    assert (envelope["ranked"] > envelope["contiguous"] + 0.01).any()


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_results_survive_saving_and_selecting(calendar, tmp_path):
    time = xr.date_range("2001", periods=24, freq="MS", calendar=calendar)
    tracked = field(steps=24).assign_coords(time=time).chunk(time=8).drought.track(**OPTIONS)
    tracked.to_netcdf(tmp_path / "plain.nc")
    gridfreq.save(tracked, tmp_path / "saved.nc")

    def answers(result):
        curves = result.drought.severity_area([2, 99], 1e5, drought=[1, 2, 3, 4]).compute()
        gridfreq.save(curves, tmp_path / "curves.nc", overwrite=True)
        return curves["ranked"].values, result.drought.block_maxima("severity").values

    expected = answers(tracked)
    assert np.isfinite(expected[0][0])
    for reopened in (
        xr.load_dataset(tmp_path / "plain.nc"),
        gridfreq.open_dataset(tmp_path / "saved.nc"),
    ):
        np.testing.assert_array_equal(reopened["label"], tracked["label"])
        np.testing.assert_equal(answers(reopened), expected)
        table = reopened.drought.to_table()
        pd.testing.assert_frame_equal(table, tracked.drought.to_table(), check_dtype=False)
    assert len(tracked.sel(drought=2).drought.to_table()) == 1
    with pytest.raises(InputError, match="no drought 999"):
        tracked.drought.severity_area(1, 1e5, drought=999)


@pytest.mark.slow
def test_a_cluster_gives_the_same(monkeypatch):
    from distributed import Client

    monkeypatch.setattr(shortfall, "BLOCK_VALUES", 600)
    data, local = field(), {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    expected = data.drought.track(quantile=0.2, min_area=150_000)
    curves = expected.drought.severity_area([1, 2], 1e5)
    with Client(n_workers=1, threads_per_worker=2, **local):
        tracked = data.chunk(lat=5, time=15).drought.track(quantile=0.2, min_area=150_000)
        xr.testing.assert_identical(tracked.compute(), expected)
        xr.testing.assert_identical(tracked.drought.severity_area([1, 2], 1e5).compute(), curves)


@pytest.mark.slow
def test_the_atlas_and_its_curves():
    atlas = gridfreq.open_dataset(shared("data/owda_rebuilt.nc"))
    tracked = atlas.drought.track("pdsi", threshold=-1, min_area=500_000).persist()
    assert_catalogue(tracked, reference_table("tracking/owda_droughts.csv", index_col=0), 1e-6)
    for name, drought in (("largest", 298), ("envelope", None)):
        table = reference_table(f"tracking/owda_sad_{name}.csv", index_col=[0, 1])
        curves = tracked.drought.severity_area(*table.index.levels, drought=drought)
        found = curves.rename(ranked_drought="id").to_dataframe(["duration", "area"])
        np.testing.assert_allclose(found[table.columns], table, rtol=1e-6)

    loaded, rows = atlas.persist(), reference("tracking/values")["one_thing_changed"]
    area, land = tracked["cell_area"], loaded["pdsi"].notnull().any("time")
    for row, options in {
        "no minimum area": {"min_area": 0},
        "minimum area 100000": {"min_area": 1e5},
        "minimum area 1000000": {"min_area": 1e6},
        "at or below the threshold": {"min_area": 5e5, "inclusive": True},
        "radius 6378.137": {"min_area": 5e5, "cell_area": area * (6378.137 / 6371) ** 2},
        "every cell of the mean area": {"min_area": 5e5, "cell_area": area.where(land).mean()},
    }.items():
        other = loaded.drought.track(threshold=-1, **options)
        counts = other["patches"].sum(), other.sizes["drought"], other["duration"].max()
        assert list(counts) == list(rows[row].values())
