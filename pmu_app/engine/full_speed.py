"""A stored signal through the measurement at full speed. One more thread reads ahead, and another helps to measure."""

import contextlib
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from drivers.device import Block, DeviceInfo
from pmu_app.engine.output import Output, meters_for
from pmu_app.engine.source import Source
from pmu_app.engine.sources import StoredSource
from pmu_app.measurement.across.angles import compare
from pmu_app.measurement.measurement import Measurement
from pmu_app.measurement.update import Update

_LEAD_S = 5.0


class Cancelled(Exception):
    """Ends a pass that nobody waits for any more."""


def analyse(
    stored: StoredSource,
    make_outputs: Callable[[Measurement], Sequence[Output]],
    progress: Callable[[Update, DeviceInfo], None] = lambda update, info: None,
) -> None:
    analyse_points([stored], lambda _, measurement: make_outputs(measurement), lambda _, *news: progress(*news))


def analyse_points(
    points: Sequence[StoredSource],
    make_outputs: Callable[[int, Measurement], Sequence[Output]],
    progress: Callable[[int, Update, DeviceInfo], None],
) -> None:
    """Both functions take a point's place first. The point that is furthest behind in time is always the next."""
    with contextlib.ExitStack() as stack:
        measurements, passes = [], {}
        helper = stack.enter_context(ThreadPoolExecutor(1, "pmu analysis"))
        for place, (source, signal) in enumerate(points):
            info = source.open()
            stack.callback(source.device.close)
            measurements.append(measurement := source.measurement(info))
            measurement.helper = helper
            outputs = make_outputs(place, measurement)
            measurement.meters.run_only(meters_for(outputs))
            for output in outputs:
                stack.callback(output.close)
            blocks = stack.enter_context(contextlib.closing(_read_ahead(signal.blocks(info.first_index))))
            passes[place] = (_updates(source, measurement, blocks), outputs)
        compare(
            measurements, [each.source.point.clock if each.source.point else "" for each in points], has_threads=False
        )
        is_dated = all(each.info.start_utc_ns for each in measurements)

        def reached_s(place: int) -> float:
            """The reference keeps ahead, so that its reports are there for the last ones of each point."""
            measurement = measurements[place]
            lead_s = (not measurement.info.reference) * (_LEAD_S + 2 / measurement.report_rate)
            return (
                (measurement.info.start_utc_ns or 0) * is_dated / 1e9
                + measurement.index / measurement.info.sample_rate
                - lead_s
            )

        while passes:
            updates, outputs = passes[place := min(passes, key=reached_s)]
            if (update := next(updates, None)) is None:
                del passes[place]
                continue
            for output in outputs:
                output.handle(update)
            progress(place, update, measurements[place].info)


def _read_ahead(blocks: Generator[Block]) -> Generator[Block]:
    def read() -> Block | None:
        block = next(blocks, None)
        with np.errstate(over="ignore"):
            return block and block._replace(samples=block.samples.astype(np.float32, copy=False))

    with contextlib.closing(blocks), ThreadPoolExecutor(1, "pmu reading") as reader:
        coming = reader.submit(read)
        while block := coming.result():
            coming = reader.submit(read)
            yield block


def _updates(source: Source, measurement: Measurement, blocks: Iterator[Block]) -> Iterator[Update]:
    for block in blocks:
        if block.warning:
            measurement.warn_once(block.warning)
        yield from source.feed(measurement, block.samples)
    yield measurement.finish()
