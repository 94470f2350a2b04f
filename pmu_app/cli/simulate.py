"""`pmu simulate`"""

from argparse import Namespace

from drivers.errors import InputError
from drivers.simulated.joined import Joined
from pmu_app.cli import console
from pmu_app.cli.convert import save
from pmu_app.cli.options import settings_from
from pmu_app.engine.points import stored_points

_DEFAULT_DURATION_S = 10.0


def run(arguments: Namespace) -> int:
    source = f"sim:{arguments.scenario.removeprefix('sim:')}"
    first, *others = points = stored_points(
        source, settings_from(arguments, source), arguments.duration, _DEFAULT_DURATION_S
    )
    if others:
        infos = [each.signal.info for each in points]
        if len({(each.sample_rate, each.sample_count, each.start_utc_ns) for each in infos}) > 1:
            raise InputError("The scenario's points differ in their rates, lengths or dates, so no file can hold them.")
        first = first._replace(signal=Joined({each.source.name: each.signal for each in points}))
    save(first, arguments)
    return console.DONE
