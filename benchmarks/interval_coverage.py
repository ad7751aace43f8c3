"""How often the 90 % interval of the 100-year level holds the truth, and how wide it is.

Usage: ``python benchmarks/interval_coverage.py [STUDY ...]``. Every case has 1000 records, or
regions, and a seed that follows from its name. The width is the median of (upper - lower) / truth.
"""

import itertools

import numpy as np
from harness import run, within
from records import RECORDS, exceedances, generator, intermittent, maps, maxima_law, monthly, yearly
from scipy import optimize, stats

BOOTSTRAPS = ("resample", "parametric", "latent")


def report(case, fit, truth, band=None, period=100, **options):
    """Print a line of the table. Without a band there is no target."""
    limits = fit.drought.interval(period, **options).isel(return_period=0)
    covered = (
        100
        * ((limits.lower <= truth) & (truth <= limits.upper)).where(fit.status == 0).mean().item()
    )
    width = ((limits.upper - limits.lower) / truth).median().item()
    holds, target = within(covered, band)
    method = limits.interval_method
    print(f"| {case} | {method} | {covered:.1f} | {width:.2f} | {target} |", flush=True)
    return holds


def maxima_case(dist, shape, p0, years):
    case = f"{dist}, shape {shape}, p0 {p0}, {years} years"
    law = maxima_law(dist, shape)
    series = yearly(intermittent(law, exceedances(generator(case), years), 1 - p0))
    return case, series, law.isf(0.01 / (1 - p0))


def maxima():
    for dist, *design in itertools.product(("gev", "gpd"), (-0.2, 0, 0.3), (0, 0.5), (30, 115)):
        case, series, truth = maxima_case(dist, *design)
        yield report(case, series.drought.fit(dist=dist), truth, (87, 93))


def methods():
    for dist, *design in (("gpd", 0.2, 0.36, 50), ("gev", 0.1, 0, 50)):
        case, series, truth = maxima_case(dist, *design)
        for method in ("calibrated", *BOOTSTRAPS):
            yield report(case, series.drought.fit(dist=dist), truth, method=method)
        fit = series.drought.fit(dist=dist, method="ml")
        for method in ("calibrated", "profile", "delta"):
            yield report(f"{case}, by likelihood", fit, truth, method=method)


def other_laws():
    laws = {
        "gumbel": stats.gumbel_r(10, 2),
        "gamma": stats.gamma(2),
        "lognormal": stats.lognorm(0.8),
        "pe3": stats.pearson3(1, 10, 2),
        "kappa": stats.kappa4(0.3, -0.1, 10, 2),
    }
    for dist, law in laws.items():
        case = f"{dist}, 60 years"
        series = yearly(law.isf(exceedances(generator(case), 60)))
        yield report(case, series.drought.fit(dist=dist), law.isf(0.01))


def event_case(case, law, rate, years, *region):
    """Monthly records with `rate` events a year, and their true level."""
    chances = exceedances(generator(case), 12 * years, *region)
    return monthly(intermittent(law, chances, rate / 12)), law.isf(
        (1 - 0.99 ** (1 / 12)) * 12 / rate
    )


def events():
    weibull, gamma, gpd = stats.weibull_min(0.8), stats.gamma(1.2), stats.genpareto(0.1)
    for law, rate, years, options in (
        (gpd, 2, 50, {"model": "pot", "dist": "gpd"}),
        (stats.genpareto(-0.2), 0.5, 60, {"model": "pot", "dist": "gpd"}),
        (weibull, 8, 30, {"model": "smev", "dist": "weibull"}),
        (gamma, 2, 50, {"model": "smev", "dist": "gamma"}),
        (weibull, 8, 50, {"model": "smev", "dist": "weibull", "censor": 0.5}),
        (weibull, 8, 50, {"model": "mevd", "dist": "weibull"}),
        (gamma, 2, 100, {"model": "mevd", "dist": "gamma", "block": 5}),
        (gamma, 2, 100, {"model": "mevd", "dist": "gamma", "block": 5, "vary": "count"}),
        (gpd, 5, 50, {"model": "mevd", "dist": "gpd", "window": 5}),
    ):
        words = ", ".join(
            str(v) if k in ("model", "dist") else f"{k} {v}" for k, v in options.items()
        )
        case = f"{words}, {rate} events a year, {years} years"
        series, truth = event_case(case, law, rate, years)
        fit = series.drought.fit(**options)
        yield report(case, fit, truth, (85, 95))
        if options == {"model": "mevd", "dist": "weibull"}:
            for method in BOOTSTRAPS:
                yield report(case, fit, truth, method=method, n_boot=200)


def changing_years():
    """An MEVD in earnest: the scale of the events differs from year to year."""
    case = "mevd, weibull, 8 events a year, 50 years, log-scale with a spread of 0.3"
    law, rng = stats.weibull_min(0.8), generator(case)
    scales = np.exp(rng.normal(0, 0.3, (50, RECORDS))).repeat(12, axis=0)
    series = monthly(scales * intermittent(law, exceedances(rng, 600), 8 / 12))
    each = np.exp(0.3 * stats.norm.ppf((np.arange(2000) + 0.5) / 2000))
    truth = optimize.brentq(lambda x: ((1 - law.sf(x / each) * 8 / 12) ** 12).mean() - 0.99, 1, 1e3)
    yield report(case, series.drought.fit(model="mevd", dist="weibull"), truth, (85, 95))


def mevd_bias():
    """The median error of the level itself, where all blocks have the same law."""
    for block in (1, 5):
        case = f"mevd, weibull, {8 * block} events a block, 50 years"
        series, truth = event_case(case, stats.weibull_min(0.8), 8, 50)
        levels = series.drought.fit(model="mevd", block=block).drought.return_level(100)
        print(f"| {case} | level off by {levels.median().item() / truth - 1:+.0%} | | | |")


def regions():
    for correlation, sites in itertools.product((0, 0.7), (5, 20)):
        labels = np.arange(RECORDS * sites) // sites + 1
        words = f"{sites} sites, correlation {correlation}"
        for dist, shape, p0 in (("gpd", 0.2, 0.36), ("gev", 0.1, 0)):
            case, law = (
                f"{dist}, shape {shape}, p0 {p0}, 50 years, {words}",
                maxima_law(dist, shape),
            )
            chances = exceedances(generator(case), 50, sites, correlation)
            fit = yearly(intermittent(law, chances, 1 - p0)).drought.fit(dist=dist, regions=labels)
            yield report(case, fit, law.isf(0.01 / (1 - p0)), (85, 95))
            for method in BOOTSTRAPS * (sites == 5 and dist == "gpd"):
                yield report(case, fit, law.isf(0.01 / (1 - p0)), method=method, n_boot=200)
        for model, dist, law in (
            ("pot", "gpd", stats.genpareto(0.1)),
            ("smev", "weibull", stats.weibull_min(0.8)),
        ) * (sites == 5):
            case = f"{model}, {dist}, 2 events a year, 40 years, {words}"
            series, truth = event_case(case, law, 2, 40, sites, correlation)
            fit = series.drought.fit(model=model, dist=dist, regions=labels)
            yield report(case, fit, truth, (85, 95))


def neighbours():
    """Regions of influence, within groups of 10 sites that lie far from each other."""
    law, site = maxima_law("gpd", 0.2), np.arange(RECORDS * 10)
    for correlation in (0, 0.7):
        case = f"gpd, shape 0.2, p0 0.36, 50 years, 10 neighbours, correlation {correlation}"
        series = yearly(intermittent(law, exceedances(generator(case), 50, 10, correlation), 0.64))
        traits = series[0].copy(data=site + 20.0 * (site // 10))
        fit = series.drought.fit(dist="gpd", neighbours=10, traits=traits.reset_coords(drop=True))
        yield report(case, fit, law.isf(0.01 / 0.64), (85, 95))


def unlike_sites():
    """Regions of 10 sites whose shapes differ, and regions with a short and an ungauged site."""
    labels, site = np.arange(RECORDS * 10) // 10 + 1, np.arange(RECORDS * 10) % 10
    for (dist, p0), correlation in itertools.product((("gpd", 0.36), ("gev", 0)), (0, 0.6)):
        words = f"{dist}, p0 {p0}, 10 sites, correlation {correlation}"
        case, law = f"{words}, shapes from -0.15 to 0.25", maxima_law(dist, -0.15 + site * 0.4 / 9)
        series = yearly(
            intermittent(law, exceedances(generator(case), 50, 10, correlation), 1 - p0)
        )
        fit = series.drought.fit(dist=dist, regions=labels)
        yield report(case, fit, law.isf(0.01 / (1 - p0)), (86, 94), n_boot=300)

        law = maxima_law(dist, 0.1)
        values = intermittent(law, exceedances(generator(words), 60, 10, correlation), 1 - p0)
        values[:45, site == 0] = values[:, site == 1] = np.nan
        fit = yearly(values).drought.fit(dist=dist, regions=labels, index=law.mean())
        for (number, kind), period in itertools.product(
            enumerate(("15 of 60 years", "ungauged")), (2, 100)
        ):
            truth, case = law.isf(1 / period / (1 - p0)), f"{words}, {kind}, T = {period}"
            yield report(case, fit.isel(cell=site == number), truth, (86, 94), period)


def shrinkage():
    """Maps of 20 by 20 cells, whose scale, shape and p0 vary smoothly or from cell to cell."""
    designs = (("gpd", 0.5, 50), ("gev", 0, 40))
    for design, rough, reach in itertools.product(designs, (False, True), (0, 2)):
        case = "{}, p0 {}, {} years, ".format(*design) + ("rough" if rough else "smooth")
        case += ", cells that share their years" if reach else ", independent cells"
        series, truth = maps(generator(case), *design, rough=rough, reach=reach)
        fit = series.drought.fit(dist=design[0], shrink=True)
        cells = {"lat": slice(1, None, 4), "lon": slice(1, None, 2)}
        yield report(case, fit.isel(cells), truth.isel(cells), (86, 94), n_boot=300)


def low_flows():
    """The 10-year low flow, and the rarity of that same flow.

    Short records with dry years lie near the band's edge, so each case has ten times the records.
    """
    logs, records = stats.pearson3(-0.5, 1, 0.3), 10 * RECORDS
    for dist, p0, years in itertools.product(("logpe3", "weibull"), (0, 0.04), (25, 50)):
        case = f"minima, {dist}, p0 {p0}, {years} years, T = 10"
        chances = exceedances(generator(case), years, records=records)
        chances = np.append(chances, np.full((1, records), 0.1), 0)
        p = np.maximum((chances - p0) / (1 - p0), 0)
        weibull = stats.weibull_min(2, 0 if p0 else 3, 8)
        flows = np.where(p > 0, 10 ** logs.ppf(p) if dist == "logpe3" else weibull.ppf(p), 0)
        method = "moments" if dist == "logpe3" else "lmoments"
        fit = yearly(flows[:-1]).drought.fit(model="minima", dist=dist, method=method)
        yield report(case, fit, flows[-1, 0], (86, 94), 10)
        rarity = fit.drought.rarity(flows[-1, 0]).where(fit.status == 0, drop=True)
        covered = 100 * ((rarity.lower <= 10) & (rarity.upper >= 10)).mean().item()
        holds, target = within(covered, (86, 94))
        print(f"| {case} | rarity | {covered:.1f} | | {target} |", flush=True)
        yield holds


def changes():
    """The limits of a true ratio of 1.5, and how often the 5 % test finds no true change."""
    for design in itertools.product(("gpd", "gev"), (-0.1, 0.2), (0.4,), (30, 60)):
        case, _, _ = maxima_case(*design)
        rng, law = generator(case), maxima_law(*design[:2])
        old, same, worse = (
            yearly(factor * intermittent(law, exceedances(rng, design[3]), 0.6)).drought.fit(
                dist=design[0]
            )
            for factor in (1, 1, 1.5)
        )
        found, null = (old.drought.change(fit, 100).squeeze() for fit in (worse, same))
        covered = ((found.ratio_lower <= 1.5) & (found.ratio_upper >= 1.5)).where(found.status == 0)
        rejected = (null.p_value < 0.05).where(null.status == 0)
        for name, share, band in (("ratio", covered, (87, 93)), ("rejected", rejected, (3, 7))):
            holds, target = within(100 * share.mean().item(), band)
            print(f"| {case} | {name} | {100 * share.mean().item():.1f} | | {target} |", flush=True)
            yield holds


def trends():
    case = "gev, shape 0.1, 80 years, location rising by 2 scales, last year"
    law, rise = maxima_law("gev", 0.1), np.linspace(0, 4, 80)[:, None]
    series = yearly(rise + law.isf(exceedances(generator(case), 80)))
    fit = series.drought.fit(covariates="time").drought.at(time=1980)
    for method in ("profile", "delta"):
        yield report(case, fit, 4 + law.isf(0.01), method=method)


if __name__ == "__main__":
    studies = (maxima, methods, other_laws, events, changing_years, regions, neighbours, trends)
    run(
        (*studies, unlike_sites, shrinkage, low_flows, changes, mevd_bias),
        ["Case", "Method", "Coverage (%)", "Width", "Target (%)"],
    )
