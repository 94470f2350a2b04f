"""The `pmu` command."""

__all__: list[str] = []
