"""The report in a real browser, held against the saved results."""

import csv
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
import xarray as xr
from support import dated, run

from gridfreq.report import places

pytestmark = pytest.mark.slow

HOSTILE = [
    "</script><script>window.hit=1</script>",
    "<img src=x onerror=window.hit=1>",
    '=HYPERLINK("x"),1',
]
NAMES = ["Děčín", "Brno", *HOSTILE, "Dry"]


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    path = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    if path is None:
        pytest.skip("needs chromium on the PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@contextmanager
def opened(browser, folder, width=1100, **options):
    """The page, which must raise no error, ask for nothing else, and fit its window."""
    page = browser.new_page(viewport={"width": width, "height": 900}, **options)
    address, trouble = (folder / "report.html").as_uri(), []
    page.on("pageerror", trouble.append)
    page.on("console", lambda message: trouble.append(message.text))
    page.on("request", lambda request: request.url == address or trouble.append(request.url))
    page.goto(address)
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("window.hit") is None
    assert not trouble
    page.close()


def assert_shows(page, saved):
    """The table of the chosen place has the saved numbers, to its three digits."""
    cells = page.locator("#levels td").all_inner_texts()
    shown = [float(part.replace(",", "")) for cell in cells for part in cell.split(" to ")]
    expected = np.column_stack([saved[name] for name in ("return_level", "lower", "upper")])
    np.testing.assert_allclose(shown, expected.ravel(), rtol=5e-3)


def find(page, text):
    page.fill("#search", text)
    page.press("#search", "Enter")


def rows_of_cells():
    values = np.random.default_rng(3).gumbel(size=(40, 4, 5)) + 3 * np.arange(20).reshape(4, 5) + 9
    values[:, 0, 0] = np.nan
    coords = {"time": np.arange(1961, 2001), "lat": [52.0, 51, 50, 49], "lon": np.arange(-2.0, 3)}
    return xr.DataArray(values, coords, name="x", attrs={"units": "mm"})


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    rows_of_cells().transpose("lon", "time", "lat").to_netcdf(folder / "in.nc")
    run("run", folder / "in.nc", "--interval", 0.8, "--out", folder)
    return folder


@pytest.fixture(scope="module")
def stations(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stations")
    values = np.random.default_rng(4).gamma(3, size=(360, 6)) * [30, 2, 900, 5, 11, np.nan]
    series = dated(values, "1971", "MS", units=HOSTILE[1], long_name=HOSTILE[0])
    where = {"lon": ("cell", np.arange(12.0, 18)), "lat": ("cell", [50, 49, 51, 48, 50, 49.5])}
    series.assign_coords(cell=NAMES, **where).to_netcdf(folder / "in.nc")
    run("run", folder / "in.nc", "--interval", 0.9, "--out", folder)
    return folder


def test_a_click_a_key_and_a_position_find_a_cells_saved_levels(browser, grid):
    saved = xr.load_dataset(grid / "return_levels.nc")
    with opened(browser, grid) as page:
        shapes = page.locator("#map g path").all()
        boxes = [shape.bounding_box() for shape in shapes]
        shapes[np.argmax([box["x"] + box["y"] for box in boxes])].click()  # the south-east corner
        assert page.inner_text("#place") == "49.00°N 2.00°E"
        assert_shows(page, saved.sel(lat=49, lon=2))
        page.press("#map", "ArrowUp")
        page.press("#map", "ArrowLeft")
        assert_shows(page, saved.sel(lat=50, lon=1))
        for text in ("51.1, -0.9", "0.9W 51.1°N"):
            find(page, "49 0")
            find(page, text)
            assert_shows(page, saved.sel(lat=51, lon=-1))
        record = rows_of_cells().sel(lat=51, lon=-1)
        assert page.locator("#curve circle").count() >= 35
        worst = page.locator("#curve circle").first.text_content()
        assert worst == f"{record.idxmax().item():.0f}: {record.max().item():.3g} mm"


def test_the_period_changes_the_map(browser, grid):
    saved = xr.load_dataset(grid / "return_levels.nc").return_level
    with opened(browser, grid, width=360) as page:
        for period in (10, 50):
            page.select_option("#period", f"{period} years")
            legend = page.inner_text("#legend")
            assert legend.startswith(f"{period}-year level (mm)")
            assert legend.endswith(f"to {saved.sel(return_period=period).max().item():.3g}")
            assert page.inner_text("#levels .chosen th") == f"{period} years"


def test_a_station_is_found_by_name_and_hostile_names_stay_text(browser, stations):
    saved = xr.load_dataset(stations / "return_levels.nc")
    with opened(browser, stations, width=360) as page:
        for text, name in [("decin", "Děčín"), *zip(HOSTILE, HOSTILE, strict=True)]:
            find(page, text)
            assert page.text_content("#place") == name
            assert_shows(page, saved.sel(cell=name))
        find(page, "dry")
        assert page.inner_text("#status").startswith("No fit: no data")
        find(page, "Atlantis")
        assert page.inner_text("#found").startswith("Nothing matches")
        assert page.locator("img[onerror]").count() == 0


def test_stations_are_sorted_and_saved(browser, stations):
    saved = xr.load_dataset(stations / "return_levels.nc").sel(return_period=50).dropna("cell")
    saved = saved.sortby("return_level", ascending=False)
    with opened(browser, stations) as page:
        page.get_by_role("button", name="50-year level").press("Enter")
        page.keyboard.press("Enter")
        assert page.locator("#stations tbody th").all_inner_texts() == [*saved.cell.values, "Dry"]
        with page.expect_download() as download:
            page.click("#save")
        rows = list(csv.reader(download.value.path().read_text("utf-8-sig").splitlines()))
    assert rows[0][4].startswith("50-year level")
    np.testing.assert_array_equal([float(row[4]) for row in rows[1:-1]], saved.return_level)
    assert f"'{HOSTILE[2]}" in [row[0] for row in rows]


def test_the_answer_needs_no_script_and_print_has_every_row(browser, stations):
    with opened(browser, stations, java_script_enabled=False) as page:
        assert "The 100-year level" in page.inner_text(".answer")
        assert not page.is_visible("#explorer")
        assert page.get_by_role("rowheader", name="Brno").is_visible()
    with opened(browser, stations, width=720) as page:
        page.emulate_media(media="print")
        assert page.is_visible("#map")
        assert not page.is_visible("#finder")
        assert page.evaluate("getComputedStyle($('stations').parentNode).maxHeight") == "none"


def test_a_large_grid_is_coarsened_and_says_so(browser, grid, tmp_path, monkeypatch):
    monkeypatch.setattr(places, "MOST_PLACES", 6)
    run("run", grid / "in.nc", "--interval", 0.8, "--out", tmp_path)
    with opened(browser, tmp_path) as page:
        assert "one row and column in 2" in page.inner_text("#explorer")
        assert page.locator("#map g path").count() == 5
        find(page, "50, 2")
        assert_shows(page, xr.load_dataset(tmp_path / "return_levels.nc").sel(lat=50, lon=2))
