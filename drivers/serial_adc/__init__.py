"""ADC boards on a serial port: one file for each wire format."""

__all__: list[str] = []
