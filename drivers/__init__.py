"""From the world to blocks of samples: hardware, recorded files and the simulated device."""

__all__: list[str] = []
