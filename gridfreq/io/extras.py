"""Import the libraries that only some formats need."""

import importlib
from typing import Any

from gridfreq.errors import InputError


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """The module, or an error with the line that installs it."""
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError) as error:  # ecCodes raises the second without its binary
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which cannot be imported ({error}): "
            f'run pip install "gridfreq[{extra}]".'
        ) from error
