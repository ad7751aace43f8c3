"""What each command does with its parsed arguments."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import xarray as xr

import gridfreq
from gridfreq.cli import runfile
from gridfreq.cli.climates import run_attribute, run_change
from gridfreq.cli.info import describe_input
from gridfreq.cli.levels import levels_from
from gridfreq.cli.run import Job, run
from gridfreq.cli.settings import Settings
from gridfreq.cli.track import run_track
from gridfreq.errors import InputError

_DEMO: dict[str, Any] = {"threshold": -1, "dist": "gpd", "periods": (50, 100, 500)}
#: A flag for one of these puts aside what a run file says of the other.
_RIVALS = ({"threshold", "quantile"}, {"normal", "normal_quantile"}, {"measure", "measures"})


def _given(parsed: Namespace) -> dict[str, Any]:
    values = {name: getattr(parsed, name, None) for name in Settings.table()}
    return {name: value for name, value in values.items() if value not in (None, [])}


def _job(name: str, parsed: Namespace, defaults: dict[str, Any]) -> Job:
    flags = _given(parsed)
    earlier = defaults | (runfile.read(parsed.config) if parsed.config else {})
    for rivals in _RIVALS:
        if flags.keys() & rivals:
            earlier = {key: value for key, value in earlier.items() if key not in rivals}
    settings = Settings.of(**earlier | flags)
    return Job(name, settings, parsed.config, parsed.overwrite, parsed.warnings, parsed.resume)


def _run(parsed: Namespace) -> None:
    job = _job("run", parsed, {})
    settings = job.settings

    def open_input(var: str | None) -> xr.Dataset:
        if not settings.input:
            raise InputError("There is no input: name a file, or pass a --config that has input.")
        if var != settings.var:  # one with a value for each cell
            return gridfreq.open_dataset(settings.input, var=var, group=settings.group, chunks={})
        return gridfreq.open_dataset(settings.input, chunks={}, **settings.reading())

    run(job, open_input)


def _demo(parsed: Namespace) -> None:
    job = _job("demo", parsed, _DEMO)
    if job.settings.input:
        raise InputError("The demo has its own data, and this --config names input: use 'run'.")
    print("This demo uses synthetic data: its numbers describe no real place.")
    data = gridfreq.tutorial.synthetic_atlas().chunk(lat=10)
    run(job, lambda _: data)


def _info(parsed: Namespace) -> None:
    settings = Settings.of(**_given(parsed))
    arguments = [*parsed.input, *replace(settings, var=None).flags("input")]
    with gridfreq.open_dataset(parsed.input, chunks={}, **settings.reading()) as data:
        for line in describe_input(data, settings.dim, arguments):
            print(line)


def _levels(parsed: Namespace) -> None:
    levels_from(parsed.fit, Settings.of(**_given(parsed)), parsed.overwrite)


def _change(parsed: Namespace) -> None:
    run_change(parsed, Settings.of(**_given(parsed)))


def _attribute(parsed: Namespace) -> None:
    run_attribute(parsed, Settings.of(**_given(parsed)))


def _track(parsed: Namespace) -> None:
    run_track(parsed, Settings.of(**_given(parsed)))


def _bilan(parsed: Namespace) -> None:
    from gridfreq.cli.bilan import run_bilan  # no other command needs the hydrological model

    run_bilan(parsed)


ACTIONS = {
    "run": _run,
    "demo": _demo,
    "info": _info,
    "levels": _levels,
    "change": _change,
    "attribute": _attribute,
    "track": _track,
    "bilan": _bilan,
}
