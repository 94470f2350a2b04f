"""A paced device over a scenario or a capture, and waveforms with exact truth."""

__all__: list[str] = []
