"""The verdict of a standard, such as EN 50160, on the intervals of power quality."""

__all__: list[str] = []
