"""The speed of `fit_joint`. Usage: ``python benchmarks/joint.py [NAME ...]``, on an idle machine.

pyvinecopulib's time is that of the copula alone, from ranks made beforehand. On the atlas,
gridfreq's is that of the whole call, which also finds the events in their series, ranks them and
fits both margins. On long series those steps take half of the call, so there the ranks and the
copula are timed, with the whole call beside them.
"""

from harness import ATLAS, Absent, best, need, row, run  # isort: skip (it limits the threads)

import numpy as np
import xarray as xr
from scipy import signal, stats

import gridfreq
from gridfreq._kernels.pairs import gather
from gridfreq.joint.dependence import Ranks, fit_copula
from gridfreq.joint.families import FAMILIES

THEIR_CELLS = 40
#: Beyond this, pyvinecopulib's Frank likelihood loses digits, so the fits are only timed.
THEIR_SAFE_THETA = 25


def discrete_ranks(cell):
    """The four columns that pyvinecopulib takes: u and v, and their limits from the left."""
    duration, deficit = (cell[name].values[cell.deficit > 0] for name in ("duration", "deficit"))
    v = stats.rankdata(deficit.round(9))
    columns = [stats.rankdata(duration, "max"), v, stats.rankdata(duration, "min") - 1, v]
    return np.asfortranarray(np.column_stack(columns) / (len(v) + 1))


def against_pyvinecopulib(work, events, whole_call):
    """`events` are (cell, time)."""
    try:
        import pyvinecopulib as pv
    except ImportError:
        raise Absent("needs the extra 'benchmarks'") from None
    samples = [discrete_ranks(events.isel(cell=cell)) for cell in range(THEIR_CELLS)]
    pairs, count = gather(events.duration.values, events.deficit.values), events.sizes["cell"]
    for name in FAMILIES:

        def theirs(name=name):
            copulas = [
                pv.Bicop(getattr(pv.BicopFamily, name), var_types=["d", "c"]) for _ in samples
            ]
            for copula, sample in zip(copulas, samples, strict=True):
                copula.fit(sample)
            return [copula.parameters.item() for copula in copulas]

        def ours(name=name):
            return events.drought.fit_joint(family=name).theta.values

        theta = ours()[:THEIR_CELLS]
        apart = np.median(abs(theta / theirs() - 1)[theta < THEIR_SAFE_THETA])
        assert apart < 2e-4, f"the two fit different things: theta is {apart:.2g} apart"

        @np.errstate(all="ignore")
        def copula_alone(name=name):
            return fit_copula(Ranks.of(*pairs, in_steps=True), [FAMILIES[name]])

        whole, other = best(ours, 3) / count, best(theirs, 3) / THEIR_CELLS
        own = whole if whole_call else best(copula_alone, 3) / count
        detail = f"{1e6 * own:.0f} µs a cell; pyvinecopulib {1e6 * other:,.0f} µs"
        detail += (
            "" if whole_call else f"; the whole call {1e6 * whole:.0f} µs ({other / whole:.1f}×)"
        )
        yield row(f"{name.capitalize()} copula, {work}", detail, other / own, at_least=5)


def atlas_joint():
    pdsi = gridfreq.open_dataset(need(ATLAS)).pdsi.load().stack(cell=["lon", "lat"]).T
    land = pdsi.dropna("cell", how="all").drop_vars(["cell", "lon", "lat"])
    chosen = land[np.random.default_rng(0).permutation(len(land))[:1500]]
    events = chosen.drought.events(threshold=-1, measures=["duration", "deficit"])
    yield from against_pyvinecopulib("atlas cells", events, whole_call=True)


def long_droughts():
    """About 250 droughts a cell with few ties, as a river has."""
    noise = np.random.default_rng(0).normal(size=(500, 6000))
    index = xr.DataArray(signal.lfilter([0.2], [1, -0.98], noise), dims=["cell", "time"])
    events = index.drought.events(threshold=-0.8, measures=["duration", "deficit"])
    yield from against_pyvinecopulib("long droughts", events, whole_call=False)


if __name__ == "__main__":
    run([atlas_joint, long_droughts])
