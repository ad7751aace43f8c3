"""The reports of a change between two periods, and of an attribution."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from gridfreq.cf.conversion import between
from gridfreq.change.two_fits import ChangeStatus
from gridfreq.errors import InputError
from gridfreq.fits.spec import FitSpec
from gridfreq.report import words
from gridfreq.report.brief import Figures, Finding, model_words
from gridfreq.report.places import names_of
from gridfreq.report.words import how_often, two_digits

_NOT_COMPARED = {
    ChangeStatus.PERMANENT_DROUGHT: "drought fills most of the later period. It is then no longer "
    "an event, and has no return level",
    ChangeStatus.NO_FIT_BEFORE: "the earlier period has no fit",
    ChangeStatus.NO_FIT_AFTER: "the later period has no fit, as where droughts have become too few",
}


def of_change(
    changes: xr.Dataset,
    summary: xr.Dataset | None,
    fits: Sequence[xr.Dataset],
    labels: Sequence[str],
) -> Finding:
    """The finding of ``gridfreq change``. The sentences concern its first period."""
    spec, first = FitSpec.of(fits[0]), changes.isel(return_period=0, drop=True)
    period = f"{changes['return_period'].values[0]:g}-year"
    site, where = _typical(first, "difference")
    sentences = [] if site is None else [*_change_at(first.isel(site), spec, period, where, labels)]
    if site is not None and first["status"].size > 1:
        sentences.append(_significance(first, spec))
    for status, text in _NOT_COMPARED.items():
        if count := int((first["status"] == status).sum()):
            among = (
                f"In {count:,} of {int((first['status'] != ChangeStatus.NO_DATA).sum()):,} cells"
            )
            sentences.append(f"{'Here' if first['status'].size == 1 else among} {text}.")
    if summary is not None:
        each = "What follows counts each model's cells apart."
        sentences[:0] = [_agreement(summary.isel(return_period=0), spec, period), each]

    def figures() -> Figures:
        with suppress(InputError):  # the sites have no positions
            if first["status"].size > 1:
                shown = changes if summary is None else summary
                heading = f"The change, {' to '.join(labels)}"
                figure = shown.drought.plot.change(_mapped(shown, spec))
                figure.suptitle(heading)
                yield "change", figure, f"{heading}."
        if site is not None:
            old, new = (fit.isel(site, missing_dims="ignore") for fit in fits)
            figure = old.drought.plot.climates(new, labels=labels, level=changes.attrs["level"])
            yield "climates", figure, f"The return levels of both periods{where and ', '}{where}."

    methods = (
        f"Each period was fitted on its own: {model_words(spec)}. Any droughts were measured "
        "against one threshold. The limits and the test come from pairs of the two periods' "
        "plausible fits, and the false-discovery rate was controlled as by Benjamini and Hochberg "
        "(1995). They cover sampling error, and not that of the law or of a climate model."
    )
    title = f"Change in {spec.worst.long_name}"
    return Finding(title, sentences or ["No cell has data."], methods, figures())


def _change_at(
    site: xr.Dataset, spec: FitSpec, period: str, where: str, labels: Sequence[str]
) -> Iterator[str]:
    unit, level = words.unit(spec.quantity.units), site.attrs["level"]
    before, after = (f"{words.figure(site[n].item())} {unit}".strip() for n in ("before", "after"))
    verdict = "more than chance explains" if site["p_value"] <= 1 - level else "within chance"
    yield _capital(
        f"{where}{where and ', '}the {period} level goes from {before} in {labels[0]} to {after} "
        f"in {labels[1]}: a change of {_with_limits(site, 'difference', unit)}, which is {verdict}."
    )
    if site["new_return_period"].notnull():
        yield f"The old level now comes {how_often(*_three(site, 'new_return_period'))}."


def _significance(changes: xr.Dataset, spec: FitSpec) -> str:
    rate = round(1 - changes.attrs["level"], 6)
    worse = changes["difference"] * (1 if spec.model.tail == "upper" else -1)
    counts = [int(((changes["q_value"] <= rate) & (sign * worse > 0)).sum()) for sign in (1, -1)]
    return (
        f"Of {int(changes['q_value'].count()):,} cells, {counts[0]:,} have become significantly "
        f"worse and {counts[1]:,} milder, at a false-discovery rate of {100 * rate:g} %."
    )


def _agreement(summary: xr.Dataset, spec: FitSpec, period: str) -> str:
    known = summary["agreement"].values[summary["agreement"].notnull().values]
    if not known.size:
        return "No model has a change to give."
    middle, unit = float(np.nanmedian(summary["difference"])), words.unit(spec.quantity.units)
    size = "a permanent drought" if np.isinf(middle) else f"{words.figure(middle)} {unit}".strip()
    return (
        f"Over the models, the median change of the {period} level in the typical cell is {size}. "
        f"At least 80 % of them agree in its sign in {(known >= 0.8).sum():,} of {known.size:,} "
        "cells."
    )


def _mapped(changes: xr.Dataset, spec: FitSpec) -> str:
    """The ratio, unless most cells lack one, or it would depend on a temperature scale's zero."""
    units = spec.quantity.units
    is_temperature = units is not None and between(units, "K") is not None
    has_ratios = changes["ratio"].count() >= changes["difference"].count() / 2
    return "ratio" if has_ratios and not is_temperature else "difference"


def of_attribution(
    found: xr.Dataset, fit: xr.Dataset, climates: Sequence[Mapping[str, float]], when: str
) -> Finding:
    """The finding of ``gridfreq attribute``. `climates` are the counterfactual and the factual."""
    spec, (site, where) = FitSpec.of(fit), _typical(found, "probability_ratio")
    changed = (f"{n} = {x:g}" for n, x in climates[0].items() if x != climates[1][n])
    other = f"with {' and '.join(changed) or 'the same covariates'}"
    sentences = ["No cell has both a fit and an observed event."]
    if site is not None and found["return_period"].isel(site) == 1:
        sentences = [_capital(f"{where}{where and ', '}there was no event to attribute in {when}.")]
    elif site is not None:
        one, unit = found.isel(site), words.unit(spec.quantity.units)
        sentences = [
            _capital(
                f"{where}{where and ', '}the event of {when} was {_likelier(one)} {other}. In its "
                f"own climate it comes {how_often(*_three(one, 'return_period'))}."
            )
        ]
        if one["intensity_change"].notnull():
            change = _with_limits(one, "intensity_change", unit)
            sentences.append(f"An event that is as rare has changed by {change}.")
        if found["status"].size > 1:
            sure = [found["probability_ratio_lower"] > 1, found["probability_ratio_upper"] < 1]
            sentences.append(
                f"Of {int(found['probability_ratio'].count()):,} cells, the limits show a likelier "
                f"event in {int(sure[0].sum()):,} and a less likely one in {int(sure[1].sum()):,}."
            )

    def figures() -> Figures:
        if site is None:
            return
        then, now = (fit.isel(site).drought.at(**values) for values in climates)
        options = {"value": found["observed"].isel(site).item(), "level": found.attrs["level"]}
        figure = then.drought.plot.climates(now, labels=(_capital(other), "As it was"), **options)
        yield "climates", figure, f"The return levels of both climates{where and ', '}{where}."
        with suppress(InputError):  # the sites have no positions
            if found["status"].size > 1:
                figure = found.drought.plot.change("intensity_change")
                yield "attribution", figure, "The change in an event that is as rare."

    methods = (
        f"The record was fitted with {' and '.join(spec.covariate_names)} as covariates: "
        f"{model_words(spec)} (Philip et al. 2020). The limits come from "
        f"{found.attrs['n_boot']} fits to years that were drawn with their covariates, and take "
        "the years as independent. This shows how the event goes with the covariates. To show that "
        "they cause it takes climate models."
    )
    return Finding(f"Attribution of {spec.worst.long_name}, {when}", sentences, methods, figures())


def _likelier(site: xr.Dataset) -> str:
    """A ratio as a finding. It is far too uncertain for more than two digits."""
    ratio, lower, upper = _three(site, "probability_ratio")
    if ratio > 1000:
        return f"at least {two_digits(lower).removeprefix('over ')} times as likely as"
    limits = f"{100 * site.attrs['level']:g} % limits {two_digits(lower)} to {two_digits(upper)}"
    return f"{two_digits(ratio)} times ({limits}) as likely as"


def _typical(result: xr.Dataset, name: str) -> tuple[dict[Any, int] | None, str]:
    """The cell with the median value of a variable, and where that is in words."""
    values = result[name].transpose(*result["status"].dims)
    order = np.argsort(values.values.ravel())[: int(values.count())]
    if not order.size:
        return None, ""
    number = order[[len(order) // 2]]
    site = dict(zip(values.dims, np.unravel_index(number[0], values.shape), strict=True))
    return site, f"in the typical cell ({names_of(result, number)[0]})" if values.size > 1 else ""


def _three(site: xr.Dataset, name: str) -> list[float]:
    return [site[name + end].item() for end in ("", "_lower", "_upper")]


def _with_limits(site: xr.Dataset, name: str, unit: str) -> str:
    value, lower, upper = map(words.figure, _three(site, name))
    return (
        f"{value} {unit}".strip() + f" ({100 * site.attrs['level']:g} % limits {lower} to {upper})"
    )


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
