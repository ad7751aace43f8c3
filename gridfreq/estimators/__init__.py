"""Fit a law to many samples at once, on plain arrays: one row a sample."""

from gridfreq.estimators.estimator import Estimator
from gridfreq.estimators.methods import METHODS, Method
from gridfreq.estimators.sample import Estimate, Sample

__all__ = ["METHODS", "Estimate", "Estimator", "Method", "Sample"]
