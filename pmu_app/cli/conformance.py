"""`pmu conformance`"""

import dataclasses
from argparse import Namespace
from datetime import datetime
from pathlib import Path

from drivers.c37118.address import is_remote
from pmu_app.cli import console
from pmu_app.cli.calibrate import terminal_operator
from pmu_app.cli.options import settings_from
from pmu_app.engine.problems import printable
from pmu_app.jobs.calibration import BenchJob
from pmu_app.jobs.conformance import Tests, as_text, export, judge
from pmu_app.outputs.paths import check_outputs


def run(arguments: Namespace) -> int:
    settings = settings_from(arguments, arguments.source or "")
    check_outputs([arguments.report], [arguments.config])
    job = BenchJob(
        arguments.source, arguments.generator, arguments.generator_channels, arguments.max_rms, arguments.meter
    )
    bench = job if arguments.source or arguments.generator else None
    tests = Tests(
        arguments.performance_class,
        arguments.rough,
        arguments.snr,
        arguments.quantity,
        bench,
        arguments.of_power_quality,
        arguments.device,
        tuple(arguments.test),
        arguments.resume,
    )
    if arguments.export:
        with terminal_operator(None) as operator:
            files = export(tests, settings, operator, arguments.export)
        print(printable(f"Wrote {len(files)} records with their truth to {arguments.export}. signals.csv lists them."))
        return console.DONE
    spare = None
    if bench and is_remote(tests.device or "") and not tests.journal:
        spare = Path(f"pmu-test-{datetime.now():%Y%m%d-%H%M%S}.json")
        tests = dataclasses.replace(tests, journal=spare)
        console.say(f"If the run stops, add --resume {spare} to go on.")
    with terminal_operator(job) as operator:
        result = judge(tests, settings, operator, arguments.report)
    if spare:
        spare.unlink(missing_ok=True)
    if arguments.json:
        console.print_json(result.as_json())
    else:
        print(printable(as_text(result)))
    return console.DONE if result.passed else console.FAILED
