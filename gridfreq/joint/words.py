"""A joint fit in words."""

from collections import Counter

import xarray as xr

from gridfreq.distributions import LAWS
from gridfreq.joint.stored import as_names, measures_of


def joint_in_words(joint: xr.Dataset) -> str:
    """Sentences that name the copulas and the laws of the fitted cells."""
    families = Counter(as_names(joint["family"].values).ravel().tolist())
    del families[""]
    copulas = [
        name.capitalize() + f" in {count:,} cell{'s' * (count > 1)}" * (families.total() > 1)
        for name, count in families.most_common()
    ]
    laws = []
    for measure in measures_of(joint):
        dists = sorted(set(as_names(joint[f"{measure.name}_dist"].values).ravel().tolist()) - {""})
        titles = (LAWS[dist].title if dist in LAWS else dist for dist in dists)
        laws.append(f"{' or '.join(titles) or 'none'} for {measure.name}")
    return f"Copula: {', '.join(copulas) or 'none'}. Margins: {', '.join(laws)}."
