"""The account of each fault: its place on the line, its status changes, and its words."""

__all__: list[str] = []
