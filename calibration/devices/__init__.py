"""Judges the frames of a PMU: against a reference, and through the standard's tests on a bench."""

__all__: list[str] = []
