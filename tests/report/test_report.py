import html
import json
import os
import re
import shlex
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from loopback import serving
from support import dated, run

MARKUP = "<b id='injected'>Flow & ebb</b>"


def words(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    return html.unescape(re.sub(r"<(style|script).*?</\1>|<[^>]*>", "", page, flags=re.DOTALL))


@pytest.fixture(scope="module")
def results(small, tmp_path_factory):
    """A regional run on a file whose every text holds markup."""
    folder = tmp_path_factory.mktemp("report")
    data = xr.load_dataset(small).assign_attrs(title=MARKUP)
    data["pdsi"].attrs = {"long_name": MARKUP, "units": "<i>$"}
    data["pdsi"][3, -2, 3] = -9999
    data["basin"] = xr.where((data.lon < 9) & (data.lat > 0), MARKUP, "east")
    data.to_netcdf(folder / "in.nc")
    flags = "--quantile 0.2 --pooling time --dist gpd --periods 50 1000 --regions basin"
    run("run", folder / "in.nc", *flags.split(), "--interval", 0.9, "--out", folder)
    return folder


def test_the_report_tells_what_was_done_and_what_to_doubt(results):
    text = words(results)
    for fact in (
        "from 1881 to 2000",
        "below each site's 0.2 quantile",
        "at most 4 steps apart",
        "generalised Pareto distribution, fitted by L-moments",
        "2 regions by basin",
        "90 % confidence intervals",
        "Hosking, J. R. M. and Wallis",
        "holds -9999",
        "1 cell has data but no fit",
        "1000-year level reaches past 3 times the record",
        f"xarray {xr.__version__}",
    ):
        assert fact in text
    assert "Marani" not in text
    median = (
        xr.load_dataset(results / "return_levels.nc")
        .return_level[0]
        .quantile(0.5, method="nearest")
    )
    assert f"Median{median:.3g}" in text


def test_the_regions_get_a_map_of_their_own(results):
    assert (results / "regions.png").stat().st_size > 20_000


@pytest.mark.usefixtures("pictures_if_slow")
def test_the_reports_command_repeats_the_run(results, tmp_path):
    (command,) = re.findall("^gridfreq run .*", words(results), re.MULTILINE)
    run(*shlex.split(command)[1:], "--out", tmp_path)
    xr.testing.assert_identical(
        *(xr.load_dataset(folder / "return_levels.nc") for folder in (results, tmp_path))
    )


def test_a_token_in_an_address_stays_out_of_the_report(tmp_path):
    dated(np.random.default_rng(0).gumbel(size=360), freq="MS").to_netcdf(tmp_path / "a.nc")
    with serving(tmp_path) as (address, _):
        run("run", f"{address}/a.nc?token=hush", "--out", tmp_path / "out")
    assert f"{address}/a.nc" in words(tmp_path / "out")
    assert "hush" not in words(tmp_path / "out")


@pytest.mark.parametrize(
    ("flags", "fact"),
    [
        ("--model smev --censor 0.5 --above 1", "excesses of x over 1"),
        ("--model mevd --vary count --block auto --dist gamma", "(MEVD*)"),
        ("--model pot --method n2", "Poisson process"),
        ("--threshold 1 --normal 2 --pooling two_threshold --accumulate 2", "series reached 2"),
        ("--quantile 0.3 --by month --measure duration --model pot --dist geometric", "geometric"),
        ("--threshold -50", "No site was fitted"),
        ("--model pot --regions 1", "All sites formed one region"),
    ],
)
@pytest.mark.usefixtures("pictures_if_slow")
def test_every_model_gets_a_report(tmp_path, flags, fact):
    values = np.random.default_rng(0).gamma(1.5, size=(480, 2))
    dated(values, freq="MS").to_netcdf(tmp_path / "a.nc")
    run("run", tmp_path / "a.nc", *flags.split(), "--out", tmp_path)
    assert fact in words(tmp_path)


# Loads the report in a frame of each width, and writes down what the browser made of it.
PROBE = """<pre></pre><script>
const found = [];
for (const width of [400, 1200]) {
  const frame = Object.assign(document.createElement("iframe"), {width, src: "report.html"});
  frame.onload = () => {
    const page = frame.contentDocument, root = page.documentElement;
    found.push({
      drawn: [...page.images].map(image => image.naturalWidth > 300 && image.width > 200),
      injected: page.querySelectorAll("#injected, :not(#legend *) > i").length,
      source: page.querySelector(".source").textContent,
      overflow: root.scrollWidth > root.clientWidth,
      fetched: frame.contentWindow.performance.getEntriesByType("resource").length,
    });
    document.querySelector("pre").textContent = JSON.stringify(found);
  };
  document.body.append(frame);
}
</script>"""


@pytest.mark.slow
def test_a_browser_shows_the_report_whole_and_fetches_nothing(results, tmp_path):
    browser = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    if browser is None:
        pytest.skip("needs chromium on the PATH")
    shutil.copy(results / "report.html", tmp_path)
    (tmp_path / "probe.html").write_text(PROBE)
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += [f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    with serving(tmp_path) as (address, _):
        command = [browser, *flags, "--dump-dom", f"{address}/probe.html"]
        page = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    expected = {"drawn": [True] * 6, "injected": 0, "overflow": False, "fetched": 0}
    expected["source"] = f"{MARKUP} — in.nc"
    assert json.loads(html.unescape(re.search("<pre>(.*)</pre>", page)[1])) == [expected] * 2
