"""The grid's swings: their modes in a stretch of reports, and the watch that looks for them live."""

__all__: list[str] = []
