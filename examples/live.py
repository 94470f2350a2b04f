"""Live acquisition. Give a source such as ni:Dev1/ai0:2 or serial:COM3, or none for the demo."""

import sys

import pmu_app as pmu

with pmu.monitor(sys.argv[1] if len(sys.argv) > 1 else "sim:demo", duration=4) as run:
    for update in run:
        # The first of each second's 50 reports. Hardware puts them on the clock's grid, which starts anywhere.
        for report in update.reports[(update.reports["time"] + 1e-6) % 1 < 1 / 50]:
            print(f"{report['time']:.0f} s: {report['frequency']:.3f} Hz, {pmu.Quality(report['quality']).describe()}")
        for event in update.events:
            print(event.kind, "begins" if event.duration is None else f"has ended after {event.duration:.2f} s")
print(run.summary["reports"], "reports")
