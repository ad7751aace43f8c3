"""From weather to runoff, with the BILAN water-balance model."""

from gridfreq.hydrology.calibration import CalibrationStatus, calibrate_bilan
from gridfreq.hydrology.criteria import runoff_scores
from gridfreq.hydrology.figure import plot_runoff
from gridfreq.hydrology.pet import oudin_pet
from gridfreq.hydrology.simulation import bilan
from gridfreq.hydrology.ungauged import bilan_ungauged

__all__ = [
    "CalibrationStatus",
    "bilan",
    "bilan_ungauged",
    "calibrate_bilan",
    "oudin_pet",
    "plot_runoff",
    "runoff_scores",
]
