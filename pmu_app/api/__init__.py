"""The functions and results of the Python interface. Users reach them as `pmu_app.NAME`."""

__all__: list[str] = []
