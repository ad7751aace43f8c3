"""``gridfreq bilan``: from files of weather to a file of runoff."""

import shlex
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import xarray as xr

import gridfreq
from gridfreq import hydrology
from gridfreq.cf.time import TimeAxis, find_time
from gridfreq.cf.variables import conform, select, series_names
from gridfreq.errors import InputError, warn
from gridfreq.hydrology import CalibrationStatus
from gridfreq.hydrology.criteria import CRITERIA, warm_up_steps
from gridfreq.hydrology.inputs import of_selected
from gridfreq.hydrology.months import by_month_checked
from gridfreq.hydrology.versions import Version

#: Each input's usual names, in lower case.
_NAMES = {
    "precipitation": ("precipitation", "pr", "precip", "prcp", "pre", "ppt", "tp", "rain", "p"),
    "temperature": ("temperature", "tas", "t2m", "temp", "tmp", "tmean", "tavg", "tg", "t"),
    "pet": ("pet", "evspsblpot"),
    "runoff": ("runoff", "discharge", "streamflow", "flow", "q", "r"),
}
#: The options of `gridfreq.open_dataset` that settle how a table is written.
_TABLE_OPTIONS = ("date_format", "time_units", "decimal", "separator", "encoding", "sheet")


def add_flags(parser: ArgumentParser) -> None:
    """Add the command's arguments to its parser."""
    add = parser.add_argument
    add("input", nargs="+", help="files or globs with the weather, and any observed runoff")
    add("--out", type=Path, default="runoff.nc", metavar="FILE", help="default: runoff.nc")
    for name in _NAMES:
        add(f"--{name}", metavar="VAR", help=f"the variable of {name}, if it is not found")
    add("--units", nargs="+", default=[], metavar="VAR=UNITS", help="such as T=degC Q='m3 s-1'")
    add("--lat", type=float, help="degrees north, if the files have no latitude and no pet")
    add("--area", type=float, help="km2, for a discharge whose file has no area")
    add("--monthly", action="store_true", help="run the monthly model on daily files")
    add("--parameters", type=Path, metavar="FILE", help="use this earlier calibration")
    add("--donors", type=Path, metavar="FILE", help="use the calibration of other catchments")
    add("--criterion", choices=list(CRITERIA), default="nse", help="default: nse")
    add("--warm-up", type=int, metavar="STEPS", help="not scored or written (default: a year)")
    add("--validation", type=int, nargs=2, metavar=("FIRST", "LAST"), help="years to hold out")
    add("--seed", type=int, default=0, help="of the calibration (default: 0)")
    add("--site", help="the catchment of the figure (default: the one with the median NSE)")
    tables = parser.add_argument_group("tables", "as for 'gridfreq run'")
    tables.add_argument("--dayfirst", action=BooleanOptionalAction)
    for name in _TABLE_OPTIONS:
        tables.add_argument("--" + name.replace("_", "-"))


def run_bilan(parsed: Namespace) -> None:
    """Calibrate if there is observed runoff, run the model, and write the results."""
    out = parsed.out
    table, figure = (out.with_name(f"{out.stem}_{end}") for end in ("calibration.nc", "flow.png"))
    if parsed.parameters and parsed.donors:
        raise InputError("--parameters and --donors both give parameters: pass one of them.")
    series = _read(parsed)
    observed = series.pop("runoff", None)
    calibrates = observed is not None and not (parsed.parameters or parsed.donors)
    if parsed.validation and not calibrates:
        raise InputError("--validation needs a calibration: add observed runoff, or leave it out.")
    for path in (out, table, figure) if calibrates else (out,):
        if path.exists() and not parsed.overwrite:
            raise InputError(f"{path} exists: pass --overwrite, or another --out.")
    if parsed.monthly:
        series = {name: by_month_checked(name, values) for name, values in series.items()}
    weather: dict[str, Any] = series | {"lat": parsed.lat}
    axis = TimeAxis.of(series["precipitation"])
    warm_up = warm_up_steps(parsed.warm_up, Version.of(axis))
    if warm_up >= len(axis.slot):
        raise InputError(f"A warm-up of {warm_up} steps leaves none: pass a shorter --warm-up.")

    calibration = None
    if calibrates:
        options = {n: getattr(parsed, n) for n in ("criterion", "seed", "validation", "area")}
        options |= {"runoff": observed, "warm_up": warm_up}
        calibration = hydrology.calibrate_bilan(**weather, **options).compute()
        _describe(calibration)
        result = _with_donors(weather, calibration)
    elif parsed.donors:
        result = hydrology.bilan_ungauged(**weather, donors=_earlier(parsed.donors))[["runoff"]]
    elif parsed.parameters:
        result = _with_donors(weather, _earlier(parsed.parameters))
    else:
        warn(
            "There is no observed runoff, so the parameters are the defaults, which may fit badly: "
            "name it with --runoff, or pass --parameters or --donors."
        )
        result = hydrology.bilan(**weather, variables="runoff")

    result = result.sortby(axis.dim) if axis.order is not None else result
    drawn = None
    if calibration is not None and observed is not None:
        site = parsed.site or _typical(calibration["nse"])
        drawn = hydrology.plot_runoff(
            result, observed, site=site, warm_up=warm_up, area=parsed.area
        )
    # A catchment whose weather starts late has its warm-up later.
    result = result.where(result["runoff"].notnull().cumsum([axis.dim]) > warm_up)
    gridfreq.save(result.isel({axis.dim: slice(warm_up, None)}), out, overwrite=parsed.overwrite)
    print(f"Wrote {out}, without the warm-up of {warm_up} step(s).")
    if calibration is not None and drawn is not None:
        import matplotlib.pyplot as plt

        gridfreq.save(calibration, table, overwrite=parsed.overwrite)
        drawn.savefig(figure, dpi=150)
        plt.close(drawn)
        print(f"Wrote {table} and {figure}.")
    print(f"Next: gridfreq run {shlex.quote(str(out))} --quantile 0.2 --by month")


def _earlier(path: Path) -> xr.Dataset:
    try:
        calibration = xr.load_dataset(path)
    except ValueError:  # xarray knows no such format
        calibration = xr.Dataset()
    if not {"Spa", "status"} <= set(calibration):
        raise InputError(f"{path} is no calibration: pass a file such as runoff_calibration.nc.")
    return calibration


def _with_donors(weather: dict[str, Any], calibration: xr.Dataset) -> xr.Dataset:
    """Run each catchment on its own parameters, or on its donors' if it has none."""
    own = calibration["Spa"].notnull()
    if not own.any():
        raise InputError(
            "No catchment could be calibrated: pass more observed runoff, or --donors."
        )
    result = hydrology.bilan(**weather, parameters=calibration, variables="runoff")
    # The file travels without the warnings, so it must show which catchments to distrust.
    status = conform(
        of_selected(calibration["status"], result["runoff"]), result["runoff"], "status"
    )
    result = result.assign_coords(calibration_status=status.variable)
    if own.all():
        return result
    try:
        lent = hydrology.bilan_ungauged(**weather, donors=calibration)["runoff"]
    except InputError as reason:
        warn(f"Catchments that have no parameters get no runoff. {reason}")
        return result
    print(f"Catchments that take their parameters from donors: {int((~own).sum())}.")
    return result.assign(runoff=result["runoff"].fillna(lent))


def _describe(calibration: xr.Dataset) -> None:
    for status in CalibrationStatus:
        if count := int((calibration["status"] == status).sum()):
            print(f"Status {status.name.lower()}: {count} of {calibration['status'].size}.")
    for name, words in (("nse", "calibration"), ("validation_nse", "held-out")):
        if name in calibration and calibration[name].notnull().any():
            median, least = float(calibration[name].median()), float(calibration[name].min())
            print(f"NSE of the {words} years: median {median:.2f}, lowest {least:.2f}.")


def _typical(nse: xr.DataArray) -> dict[Hashable, Any] | None:
    """The labels of the catchment whose efficiency is nearest to the median."""
    if not nse.ndim:
        return None
    places: Any = abs(nse - nse.median()).argmin(...)
    return {dim: nse[dim].values[int(place)] for dim, place in places.items()}


def _read(parsed: Namespace) -> dict[str, xr.DataArray]:
    """Each input that the files hold. A variable in several files is joined along time."""
    sources: dict[str, list[str]] = {}
    given = {name: getattr(parsed, name) for name in ("dayfirst", *_TABLE_OPTIONS)}
    reading: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    reading["chunks"] = {}
    opened = {path: gridfreq.open_dataset(path, **reading) for path in parsed.input}
    for path, data in opened.items():
        for name in _variables(data):
            sources.setdefault(name, []).append(path)
    listed = ", ".join(sources)
    units = {name: text for name, _, text in (pair.partition("=") for pair in parsed.units)}
    for name, text in units.items():
        if name not in sources or not text:
            raise InputError(f"--units has {name!r}: pass VAR=UNITS, with one of {listed}.")
    found = {}
    for role, usual in _NAMES.items():
        named = getattr(parsed, role)
        names = [n for n in sources if (n == named if named else n.lower() in usual)]
        if not names and not named and role in ("pet", "runoff"):
            continue
        if len(names) != 1:
            raise InputError(f"Name the variable of {role} with --{role}: one of {listed}.")
        name, paths = names[0], sources[names[0]]
        data = opened[paths[0]] if len(paths) == 1 else gridfreq.open_dataset(paths, **reading)
        if "area" in data.data_vars:
            data = data.set_coords("area")
        series = select(data, name)
        if name not in data.data_vars:  # a table's column, whose label is no catchment's
            series = series.drop_vars("site", errors="ignore")
        if series.ndim == 1 and series.isnull().all():
            raise InputError(f"{name!r} has no values: fill it in, or take it out of the file.")
        found[role] = series.assign_attrs(units=units[name]) if name in units else series
    print(
        "Using " + ", ".join(f"{series.name!r} as {role}" for role, series in found.items()) + "."
    )
    return {role: _named_alike(series, found["precipitation"]) for role, series in found.items()}


def _variables(data: xr.Dataset) -> list[str]:
    """The names of a file's series. A table's columns may have been read as sites."""
    if len(data.data_vars) == 1 and "site" in data.indexes:
        columns = [str(label) for label in data.indexes["site"]]
        usual = {name for names in _NAMES.values() for name in names}
        if any(column.lower() in usual for column in columns):
            return columns
    return [str(name) for name in series_names(data)]


def _named_alike(series: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """One file's "site" is another's "catchment", and its "date" another's "time"."""
    if (own := find_time(series)) != (time := find_time(like)):
        series = series.rename({own: time})
    ours, theirs = (set(one.dims) - {time} for one in (series, like))
    if len(ours) == len(theirs) == 1 and ours != theirs:
        series = series.rename({ours.pop(): theirs.pop()})
    return series
