"""Frequency and synchrophasors from sampled voltages. No I/O, no threads, no Qt."""

from estimators.errors import EstimatorError
from estimators.registry import create, estimate, names
from estimators.reports import Quality

__all__ = ["EstimatorError", "Quality", "create", "estimate", "names"]
