"""Sources of phasors, whatever brings them: their rows, their phases, their time axis, and tables of them."""

__all__: list[str] = []
