"""`pmu modes`"""

import sys
from argparse import Namespace

from drivers.errors import InputError
from pmu_app.cli import console
from pmu_app.cli.options import settings_from
from pmu_app.engine.points import stored_points
from pmu_app.engine.problems import printable
from pmu_app.engine.warm_up import announcing_compilation
from pmu_app.gui.availability import prepare_offscreen
from pmu_app.jobs.modes import modes_of_points
from pmu_app.jobs.open_record import scenario_length
from pmu_app.measurement.modes.last_minutes import AMBIENT_WINDOW_S
from pmu_app.outputs.paths import check_outputs
from pmu_app.results.swings import HEADER, NOTHING_FOUND, Swings


def run(arguments: Namespace) -> int:
    first, *others = arguments.sources
    start, end = arguments.start, arguments.end
    if end is not None and end <= (start or 0):
        raise InputError("--to must lie after --from.")
    if arguments.plot:
        prepare_offscreen()
    with console.interruptible(), announcing_compilation(console.say), console.progress_bar() as advance:
        length = end + 1 if end else scenario_length(first, (start or 0) + AMBIENT_WINDOW_S)
        settings = settings_from(arguments, first)
        points = stored_points(first, settings, None, length, lambda it: settings_from(arguments, str(it)), others)
        check_outputs([arguments.plot], [arguments.config, *(file for each in points for file in each.source.files)])
        swings = modes_of_points(
            points, arguments.quantity, start, end, lambda message: console.say(*message),
            lambda share: advance(first, share, 1) if sys.stderr.isatty() else None,
        )  # fmt: skip
    if arguments.plot:
        from pmu_app.gui.pictures import save_modes

        save_modes(swings, arguments.plot)
    if arguments.json:
        console.print_json(swings.as_json() | {"quantity": arguments.quantity})
    else:
        print("\n".join(map(printable, _lines(swings))))
    return console.DONE


def _lines(swings: Swings) -> list[str]:
    table, modes = [list(HEADER), *swings.rows()], swings.found.modes
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    rows = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in table] if modes else [NOTHING_FOUND]
    shapes = [
        f"Shape at {mode.frequency:.2f} Hz: {swings.describe_shape(mode)}" for mode in modes if len(swings.signals) > 1
    ]
    return [f"{swings.title}. Each bound holds with 95 %.", *rows, *shapes, *swings.found.notes]
