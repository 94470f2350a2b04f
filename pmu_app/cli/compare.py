"""`pmu compare`"""

from argparse import Namespace

from pmu_app.cli import console
from pmu_app.cli.options import settings_from
from pmu_app.engine.problems import printable
from pmu_app.engine.warm_up import announcing_compilation
from pmu_app.jobs.comparison import compare_sources
from pmu_app.outputs.paths import check_outputs
from pmu_app.settings.model import Settings


def run(arguments: Namespace) -> int:
    names = arguments.reference_source, arguments.device
    check_outputs([arguments.report], [arguments.config])
    of_device = {"channels": arguments.device_channels or [], "scale": arguments.device_scale or [1.0]}
    settings = settings_from(arguments, names[0]), Settings().merged(of_device)
    with console.interruptible(), announcing_compilation(console.say):
        result = compare_sources(names, settings, arguments.duration, arguments.report)
    if arguments.json:
        console.print_json(result.as_json())
    else:
        print(printable(result.as_text()))
    return console.DONE
