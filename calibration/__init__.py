"""Bench calibration and the conformance suite. They are used through the `pmu` command."""

__all__: list[str] = []
