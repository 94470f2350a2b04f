"""A history on screen: in a tab of the live window, or in a window of its own."""

__all__: list[str] = []
