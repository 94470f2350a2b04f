"""A history, to pandas. This one is made first, from a minute of the demo."""

import pmu_app as pmu

with pmu.monitor("sim:demo", duration=60, speed="max", start_time="2026-03-01T12:00Z", history="site") as run:
    for _ in run:
        pass

period = pmu.history("site", start="2026-03-01", end="2026-03-02", interval=1)
print(period.events.to_pandas()[["kind", "duration", "extreme"]])
print(period.to_pandas()["frequency_min"].resample("10s").min())
period.plot("history.png")
