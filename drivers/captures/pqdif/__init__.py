"""Reads the waveforms of PQDIF, the exchange format of IEEE 1159.3."""

__all__: list[str] = []
