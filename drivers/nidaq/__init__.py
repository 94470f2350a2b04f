"""NI-DAQmx, through the nidaqmx package."""

__all__: list[str] = []
