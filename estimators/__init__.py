"""Frequency and synchrophasors from sampled voltages. It reads no samples itself, and needs no Qt."""

from estimators.errors import EstimatorError, EstimatorWarning
from estimators.own.declared import Recursive, windowed
from estimators.registry import create, estimate, names
from estimators.reports import Quality

__all__ = ["EstimatorError", "EstimatorWarning", "Quality", "Recursive", "create", "estimate", "names", "windowed"]
