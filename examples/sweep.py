"""Estimators against noise, beside the Cramér-Rao bound, as a table and as a figure for a paper."""

from ipdft import ipdft

import pmu_app as pmu

estimators = {"pm-class": "pm-class", "IpDFT, 3 cycles": ipdft, "IpDFT, 6 cycles": (ipdft, {"cycles": 6})}
found = pmu.benchmark(estimators, pmu.scenario(frequency=50.2, duration=1), {"snr_db": [30, 45, 60]}, runs=10)
print(found)
found.save("sweep.csv")
found.plot("sweep.pdf")
