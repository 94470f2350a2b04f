"""The window. Only this package imports Qt."""

__all__: list[str] = []
