"""How far a report can be trusted: its flags, its error bounds, and the tones beside it. Shared by all methods."""

__all__: list[str] = []
