"""The four least-squares norms of Papalexiou et al. (2013), as in Strnad's thesis, 2.3.3."""

import numpy as np

from gridfreq._types import Array
from gridfreq.distributions import Law
from gridfreq.estimators.newton import by_differences, minimise
from gridfreq.estimators.sample import Estimate, Sample, total
from gridfreq.estimators.standardised import Standardised
from gridfreq.status import Status, flag

# name: (compares quantiles rather than exceedance probabilities, is relative)
NORMS = {"n1": (False, True), "n2": (False, False), "n3": (True, True), "n4": (True, False)}


def fit(
    law: Law, sample: Sample, location: float | None, censor: float | None, *, norm: str
) -> Estimate:
    """Minimise a norm between the law and the sample at Weibull's plotting positions."""
    problem = Standardised(law, sample, location)
    of_quantiles, relative = NORMS[norm]
    exceedance, observed = 1 - sample.plotting_positions, ~np.isnan(sample.values)
    weights = np.ones(observed.shape)
    if relative:
        weights = problem.spread[:, None] / sample.values if of_quantiles else 1 / exceedance
        weights /= np.sqrt(total(weights**2, observed) / sample.n)[:, None]

    def objective(theta: Array, rows: Array) -> Array:
        parameters = problem.parameters(theta)
        if of_quantiles:
            error = law.isf(exceedance[rows], parameters) - problem.x[rows]
        else:
            error = law.sf(problem.x[rows], parameters) - exceedance[rows]
        return total((error * weights[rows]) ** 2, observed[rows])

    start = problem.start(objective, (-np.inf, np.inf))
    # In units of the misfit at the start, so that one tolerance suits every norm.
    unit = np.maximum(objective(start, np.arange(len(start))), 1e-6)
    minimum = minimise(by_differences(lambda t, rows: objective(t, rows) / unit[rows]), start)
    parameters = problem.restore(minimum.theta)
    # Below -1 the law piles up at its upper bound, which is then no estimate of anything.
    piled = law.shape_is_tail_index & np.less(parameters.shape, -1)
    return Estimate(parameters, flag(problem.status(minimum), piled, Status.NO_SOLUTION))
