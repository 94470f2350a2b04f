"""`pmu conformance`"""

from argparse import Namespace

from pmu_app.cli import console
from pmu_app.cli.calibrate import terminal_operator
from pmu_app.cli.options import settings_from
from pmu_app.engine.problems import printable
from pmu_app.jobs.calibration import BenchJob
from pmu_app.jobs.conformance import Tests, as_text, judge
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
    )
    with terminal_operator(job) as operator:
        result = judge(tests, settings, operator, arguments.report)
    if arguments.json:
        console.print_json(result.as_json())
    else:
        print(printable(as_text(result)))
    return console.DONE if result.passed else console.FAILED
