"""A capture, to a plot and to pandas. Give a file's path, or none for a simulated feeder."""

import sys

import pmu_app as pmu

record = pmu.read(sys.argv[1] if len(sys.argv) > 1 else "sim:feeder")
print(record)
result = pmu.analyze(record)
print(result.events)
result.plot("result.png")

table = result.to_pandas()
print(table[table.quality == 0][["frequency", "va_rms"]].describe())
