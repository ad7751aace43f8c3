"""Data to try gridfreq on."""

from gridfreq.tutorial.atlas import synthetic_atlas
from gridfreq.tutorial.datasets import copy_file, open_dataset

__all__ = ["copy_file", "open_dataset", "synthetic_atlas"]
