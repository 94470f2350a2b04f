"""What the currents add beyond their phasors: true RMS and power, wiring hints, and the evidence in a sag."""

__all__: list[str] = []
