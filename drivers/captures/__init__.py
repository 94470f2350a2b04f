"""Readers and writers of recorded waveforms: one file for each format, and what they share."""

__all__: list[str] = []
