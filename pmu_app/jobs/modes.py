"""The modes in a stretch of stored records."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence

from drivers.device import DeviceInfo
from drivers.errors import InputError
from pmu_app.engine.full_speed import Cancelled, analyse_points
from pmu_app.engine.sources import StoredSource
from pmu_app.jobs.run_group import named, said_once
from pmu_app.measurement.modes.find import check_length
from pmu_app.measurement.modes.signals import TITLES, swing_columns
from pmu_app.measurement.update import Message, Update
from pmu_app.quantities.catalogue import columns_of
from pmu_app.quantities.quantity import Column
from pmu_app.results.record.disk_series import DiskSeries
from pmu_app.results.swings import Signal, Swings
from pmu_app.results.timeline import Shifted
from pmu_app.results.trends import Trends

# Reports lag their samples by less than this.
_LAG_S = 10.0


def modes_of_points(
    points: Sequence[StoredSource],
    quantity: str,
    start: float | None,
    end: float | None,
    say: Callable[[Message], None],
    advance: Callable[[float], None],
) -> Swings:
    """The times are those of the first point. The others join it by their dates, or else by their starts."""
    infos, names = [source.corrected(signal.info) for source, signal in points], [each.source.name for each in points]
    first, last = (index / infos[0].sample_rate for index in (infos[0].first_index, infos[0].sample_count or 0))
    start, end = max(start or 0.0, first), min(end or math.inf, last)
    if start >= end:
        raise InputError(f"That stretch is empty. The record reaches from {first:g} to {last:g} s.")
    check_length(end - start)
    columns = [_columns(info, quantity, len(points) == 1) for info in infos]
    if not any(columns):
        lacking = "voltages and currents" if quantity == "p" else "voltages"
        raise InputError(f"There is no {TITLES[quantity]} to analyse, because that needs {lacking}.")
    is_dated = all(info.start_utc_ns for info in infos)
    shifts = [((info.start_utc_ns or 0) - (infos[0].start_utc_ns or 0)) * is_dated / 1e9 for info in infos]
    trends = [Trends(info, own, DiskSeries) for info, own in zip(infos, columns, strict=True)]
    if not is_dated and len({each.source.text for each in points}) > 1:
        say(Message("Not all of them have dates, so they are taken from their starts, and a shape may be wrong.", True))
    said = (
        (name, Message(text, text in info.warnings))
        for name, info in zip(names, infos, strict=True)
        for text in (*info.notes, *info.warnings)
    )
    for message in said_once(said, len(points)):
        say(message)
    reached = [0.0] * len(points)

    def progress(place: int, update: Update, info: DeviceInfo) -> None:
        for message in update.messages:
            if message.is_warning:
                say(named(message, names[place : place + 1], len(points)))
        reached[place] = update.end_index / info.sample_rate + shifts[place]
        advance(min(max(reached) / end, 1))
        if min(reached) > end + _LAG_S:
            raise Cancelled

    with contextlib.suppress(Cancelled):
        analyse_points(points, lambda place, _: [trends[place]], progress)
    signals = [
        Signal(
            names[at] or own[0].name,
            at,
            own[0],
            Shifted(trends[at].series_of(own[0].key), functools.partial(float, shifts[at])),
        )
        for at, own in enumerate(columns)
        if own
    ]
    return Swings.between(signals, start, end)


def _columns(info: DeviceInfo, quantity: str, is_alone: bool) -> list[Column]:
    """That of the signal, and any that it needs. A point that is alone has its angle against the nominal cosine."""
    known = {column.key: column for column in columns_of(info)}
    column = known.get("va_angle") if quantity == "angle" and is_alone else swing_columns(info).get(quantity)
    return [column, *([known["v2_rms"]] if column.key == "v1_rms" else [])] if column else []
