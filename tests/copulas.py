"""Events with a known copula, drawn from each family's frailty, with nothing of gridfreq's."""

import numpy as np
import xarray as xr
from scipy import stats
from support import annual

TRUTHS = {"gumbel": 3, "clayton": 3, "frank": 9, "joe": 3, "gaussian": 0.8}


def uniforms(rng, family, theta, shape):
    """Pairs as (2, *shape), after Marshall and Olkin 1988."""
    if family == "gaussian":
        x, noise = rng.normal(size=(2, *shape))
        return stats.norm.cdf([x, theta * x + np.sqrt(1 - theta**2) * noise])
    e, a = rng.exponential(size=(2, *shape)), 1 / theta
    if family == "clayton":
        return (1 + e / rng.gamma(a, size=shape)) ** -a
    if family == "frank":
        frailty = rng.logseries(-np.expm1(-theta), shape)
        return -a * np.log1p(np.exp(-e / frailty) * np.expm1(-theta))
    if family == "joe":  # Sibuya's law is a geometric one whose chance has a beta law
        chance = np.minimum(rng.beta(a, 1 - a, shape), 1 - 1e-16)
        frailty = np.ceil(np.log(rng.random(shape)) / np.log1p(-chance))
        return 1 - (-np.expm1(-e / frailty)) ** a
    angle, w = rng.uniform(0, np.pi, shape), rng.exponential(size=shape)
    stable = np.sin(a * angle) / np.sin(angle) ** theta
    stable *= (np.sin((1 - a) * angle) / w) ** (theta - 1)
    return np.exp(-((e / stable) ** a))


def as_events(duration, deficit):
    """Events as (event, cell), one every other year."""

    def spaced(values, **attrs):
        series = np.zeros((2 * len(values), *np.shape(values)[1:]))
        series[::2] = values
        return annual(series, **attrs)

    events = xr.Dataset({"duration": spaced(duration), "deficit": spaced(deficit, units="mm")})
    return events.assign_coords(
        {d: np.arange(events.sizes[d]) for d in set(events.dims) - {"time"}}
    )


def simulated(family="gumbel", theta=3, n=120, cells=4, seed=0, one_step=0.5):
    """Geometric durations, of which the share `one_step` last one step, and Weibull deficits."""
    u, v = uniforms(np.random.default_rng(seed), family, theta, (n, cells))
    return as_events(np.ceil(np.log1p(-u) / np.log1p(-one_step)), 10 * (-np.log1p(-v)) ** 1.25)
