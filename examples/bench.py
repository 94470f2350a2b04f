"""A calibration on the simulated bench. For a real one, name the hardware and the generator's VISA resource."""

import pmu_app as pmu

calibration = pmu.calibrate("sim:bench", generator="sim", output="bench.toml")
print(calibration.verdict)
for channel in calibration.channels:
    print(f"{channel['name']}: gain {channel['gain']:.5f} ± {channel['gain_uncertainty']:.5f}")
