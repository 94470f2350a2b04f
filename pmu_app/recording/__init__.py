"""Recordings, event captures and their replay."""

__all__: list[str] = []
