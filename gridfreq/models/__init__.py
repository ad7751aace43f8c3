"""Models of a block's worst event, on plain arrays. A new one is a file and a row of `MODELS`."""

from gridfreq.models.base import Model
from gridfreq.models.maxima import Maxima
from gridfreq.models.mevd import Mevd
from gridfreq.models.minima import Minima
from gridfreq.models.pot import Pot
from gridfreq.models.smev import Smev

__all__ = ["DEFAULT_MODEL", "MODELS", "Model"]

MODELS: dict[str, type[Model]] = {model.name: model for model in (Maxima, Minima, Pot, Mevd, Smev)}
DEFAULT_MODEL = Maxima.name
