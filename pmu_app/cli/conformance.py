"""`pmu conformance`"""

from argparse import Namespace

from calibration.conformance import report, rough_report
from calibration.conformance.results import Conformance
from calibration.conformance.rough import RoughConformance
from drivers.errors import InputError
from drivers.stored_files import write_atomically
from pmu_app.cli import console
from pmu_app.cli.calibrate import terminal_operator
from pmu_app.cli.options import settings_from
from pmu_app.engine.problems import printable
from pmu_app.jobs import conformance
from pmu_app.jobs.calibration import BenchJob
from pmu_app.outputs.paths import check_outputs


def run(arguments: Namespace) -> int:
    settings = settings_from(arguments, arguments.source or "")
    if bool(arguments.source) != bool(arguments.generator):
        raise InputError("--source and --generator go together. Give both, or neither to test the algorithm alone.")
    if arguments.rough and (arguments.source or arguments.snr or arguments.performance_class):
        raise InputError("--rough has its own signals and noise, and no class. Leave out --source, --snr and --class.")
    if arguments.source and arguments.quantity == "current":
        raise InputError("--quantity current tests the algorithm alone. Leave out --source and --generator.")
    check_outputs([arguments.report], [arguments.config])
    job = BenchJob(
        arguments.source, arguments.generator, arguments.generator_channels, arguments.max_rms, arguments.meter
    )
    result: Conformance | RoughConformance
    with terminal_operator(job) as operator:
        if arguments.source:
            result = conformance.judge_hardware(settings, operator, arguments.performance_class, job)
        elif arguments.rough:
            result = conformance.judge_on_rough_grids(settings, operator, arguments.quantity)
        else:
            only_class = arguments.performance_class
            result = conformance.judge_estimator(settings, operator, only_class, arguments.snr, arguments.quantity)
    if isinstance(result, RoughConformance):
        text, page = rough_report.as_text(result), rough_report.as_html(result)
    else:
        text, page = report.as_text(result), report.as_html(result)
    if arguments.report:
        write_atomically(arguments.report, page)
    if arguments.json:
        console.print_json(result.as_json())
    else:
        print(printable(text))
    return console.DONE if result.passed else console.FAILED
