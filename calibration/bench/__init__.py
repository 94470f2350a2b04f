"""The bench procedure: measure, fit, verify, report."""

__all__: list[str] = []
