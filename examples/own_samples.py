"""Samples that a program has made or acquired itself."""

import numpy as np

import pmu_app as pmu

t = np.arange(20_000)[:, None] / 10_000
angles = 2 * np.pi * (59.98 * t - np.arange(3) / 3)
volts, amperes = 170 * np.cos(angles), 14 * np.cos(angles - 0.3)
volts[10_000:11_000, 1] *= 0.6

result = pmu.analyze(volts, currents=amperes, sample_rate=10_000, alarms={"sag_pu": 0.85})
good = result.reports[result.reports["quality"] == 0]
print(f"{good['frequency'].mean():.3f} Hz, {good['p'][0]:.0f} W")
for event in result.events:
    print(f"{event.kind} on {event.phases} for {event.duration:.2f} s")
