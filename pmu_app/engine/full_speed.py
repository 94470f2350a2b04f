"""A stored signal through the measurement at full speed, in one thread."""

import contextlib
from collections.abc import Callable, Sequence

from drivers.device import DeviceInfo
from pmu_app.engine.output import Output, meters_for
from pmu_app.engine.sources import StoredSource
from pmu_app.measurement.measurement import Measurement
from pmu_app.measurement.update import Update


class Cancelled(Exception):
    """Ends a pass that nobody waits for any more."""


def analyse(
    stored: StoredSource,
    make_outputs: Callable[[Measurement], Sequence[Output]],
    progress: Callable[[Update, DeviceInfo], None] = lambda update, info: None,
) -> None:
    source = stored.source
    with contextlib.ExitStack() as stack:
        info = source.open()
        stack.callback(source.device.close)
        measurement = source.measurement(info)
        outputs = make_outputs(measurement)
        measurement.meters.run_only(meters_for(outputs))
        for output in outputs:
            stack.callback(output.close)

        def publish(update: Update) -> None:
            for output in outputs:
                output.handle(update)
            progress(update, info)

        for block in stack.enter_context(contextlib.closing(stored.signal.blocks(info.first_index))):
            if block.warning:
                measurement.warn_once(block.warning)
            for update in source.feed(measurement, block.samples):
                publish(update)
        publish(measurement.finish())
