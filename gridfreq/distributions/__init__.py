"""Probability laws on plain arrays."""

from gridfreq.distributions.discrete import GEOMETRIC, POISSON
from gridfreq.distributions.generalized import EXPONENTIAL, GEV, GLO, GNO, GPD, GUMBEL
from gridfreq.distributions.kappa import KAPPA
from gridfreq.distributions.law import Law, LMoments, Parameters
from gridfreq.distributions.mirrored import mirrored
from gridfreq.distributions.normal import LOGPE3, NORMAL
from gridfreq.distributions.pearson import PE3
from gridfreq.distributions.positive import GAMMA, LOGLOGISTIC, LOGNORMAL, WEIBULL

__all__ = ["LAWS", "LMoments", "Law", "Parameters", "law_for"]

LAWS: dict[str, Law] = {
    law.name: law
    for law in (
        *(GEV, GPD, GUMBEL, EXPONENTIAL, GAMMA, WEIBULL, LOGNORMAL, LOGLOGISTIC),
        *(GLO, GNO, PE3, KAPPA, GEOMETRIC, POISSON, NORMAL, LOGPE3),
    )
}
_FOR_MINIMA = {law.name: mirrored(law) for law in (GEV, GUMBEL)}


def law_for(name: str, tail: str) -> Law:
    """The law of that name. The two that theory gives for maxima are mirrored for minima."""
    return _FOR_MINIMA.get(name, LAWS[name]) if tail == "lower" else LAWS[name]
