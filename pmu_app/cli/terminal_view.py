"""A run in the terminal: a live panel, or a plain line each second of signal when piped."""

import collections
import contextlib
import math
from collections.abc import Callable, Iterator

from drivers.device import DeviceInfo
from drivers.errors import first_few
from pmu_app.cli import console
from pmu_app.engine.output import Output
from pmu_app.engine.problems import printable
from pmu_app.jobs.run_group import RunGroup
from pmu_app.measurement.update import Update
from pmu_app.quantities.inputs import current_names, phase_names, unit_for
from pmu_app.results import formatting
from pmu_app.results.points import HEADER, point_row
from pmu_app.results.status import Latest, Readings, describe_health, readings_of
from pmu_app.results.summary_text import text_of_points

_REFRESH_S = 0.2
_MOST_PROBLEMS = 3


class _Lines(Output):
    """An output that words each event, and if asked the first report of each second."""

    def __init__(self, info: DeviceInfo, with_readings: bool, name: str = "") -> None:
        """`name` is that of its point, if the run has several."""
        self._prefix = f"{printable(name)}  " * bool(name)
        self._info, self._with_readings = info, with_readings
        self._next_second = 0
        self._announced: set[int] = set()
        self.waiting: collections.deque[str] = collections.deque(maxlen=100_000)

    def handle(self, update: Update) -> None:
        lines = []
        times = update.reports["time"]
        while self._with_readings and len(times) and times[-1] >= self._next_second:
            readings = readings_of(
                update.reports[times.searchsorted(self._next_second)], self._info, update.modulations
            )
            lines.append(
                (readings.time, "  ".join([*_cells(readings, self._info, update), *_load_cells(readings, self._info)]))
            )
            self._next_second = math.floor(readings.time) + 1
        for event in update.events:
            if event.end is not None or event.number not in self._announced:
                lines.append(
                    (
                        event.end or event.start,
                        f"ALARM  {formatting.describe_event(event, formatting.Units.of(self._info))}",
                    )
                )
                self._announced.add(event.number)
            if event.end is not None:
                self._announced.discard(event.number)
        self.waiting.extend(self._prefix + text for _, text in sorted(lines))


def _cells(readings: Readings, info: DeviceInfo, update: Update | None) -> list[str]:
    readings = readings.for_plain_text()
    unit, nominal = info.unit, update.nominal.voltage if update else None
    phases = zip(phase_names(info), readings.rms, readings.angles, strict=True)
    return [
        f"{formatting.number(readings.time, 2, 's'):>10}",
        f"{formatting.number(readings.frequency, 3, 'Hz'):>9}",
        f"{formatting.number(readings.rocof, 2, 'Hz/s', '+'):>10}",
        *(
            f"{name} {formatting.amount(rms, unit, nominal):>8} {formatting.number(angle, 1, 'deg'):>10}"
            for name, rms, angle in phases
        ),
        readings.state,
    ]


def _load_cells(readings: Readings, info: DeviceInfo) -> list[str]:
    """Each current, the power, and the currents' state."""
    if not info.currents:
        return []
    load = readings.for_plain_text().load
    size = load.largest_rms
    cells = [
        f"{name} {formatting.amount(rms, info.currents[0].unit, size):>8} {formatting.number(angle, 1, 'deg'):>10}"
        for name, rms, angle in zip(current_names(info), load.rms, load.angles, strict=True)
    ]
    active, reactive, apparent, factor = load.power[3]
    power = [
        f"P {formatting.amount(active, unit_for(info, 'W'), apparent):>10}",
        f"Q {formatting.amount(reactive, unit_for(info, 'var'), apparent):>12}",
        f"PF {formatting.number(factor, 3):>6}",
    ]
    return [*cells, "  ".join([*(power if info.voltages else []), f"currents: {load.state}"])]


def _describe_bounds(readings: Readings) -> str:
    hertz, _, tve = readings.bounds
    if math.isnan(hertz) and not readings.is_flagged:
        return "The source states no error bounds."
    bounds = f"within {formatting.number(1e3 * hertz, 1, 'mHz')} and {formatting.number(tve, 2, '%')} TVE"
    return f"{bounds}   {readings.tone}" if readings.tone else bounds


@contextlib.contextmanager
def _panel(group: RunGroup, all_latest: list[Latest]) -> Iterator[Callable[[], None]]:
    from rich.console import Group
    from rich.live import Live
    from rich.panel import Panel
    from rich.table import Table
    from rich.text import Text

    run, latest = group.first, all_latest[0]

    def render_points() -> Panel:
        table, alarms = Table(*HEADER, box=None), group.problems[-_MOST_PROBLEMS:]
        for each, own in zip(group.runs, all_latest, strict=True):
            name, units = each.source.name, formatting.Units.of(each.info)
            readings = Readings.none("ended", each.info) if each.pipeline.finished.is_set() else own.readings()
            cells = point_row(name, own, readings, not each.info.reference).cells
            table.add_row(Text(printable(name)), *(Text(text, "italic yellow" * flag) for text, flag in cells))
            alarms += [f"{name}: {formatting.describe_event(event, units)}" for event in own.open_events()]
        lines = [Text(f" {printable(alarm)} ", "bold white on red") for alarm in alarms] or [Text("No alarm", "yellow")]
        return Panel(Group(table, *lines), title=Text(printable(group.title)), subtitle="Ctrl-C stops")

    def render() -> Panel:
        if group.is_several:
            return render_points()
        readings, update = latest.readings(), latest.update
        time, frequency, rocof, *phases, state = _cells(readings, run.info, update)
        alarms = [formatting.describe_event(event, formatting.Units.of(run.info)) for event in latest.open_events()]
        alarms += run.pipeline.output_problems[-_MOST_PROBLEMS:]
        rows = [
            Text.assemble(
                (frequency, "bold"),
                "  ",
                rocof,
                "   ",
                (state, "green" if state == "good" else "bold yellow"),
            ),
            *map(Text, [*phases, *_load_cells(readings, run.info)]),
            Text(_describe_bounds(readings.for_plain_text()), "dim"),
            *(Text(f" {printable(alarm)} ", "bold white on red") for alarm in alarms),
            Text(
                ", ".join(update.warnings) if update and update.warnings else "" if alarms else "No alarm",
                "yellow",
            ),
            Text(
                "  ".join(
                    [time.strip(), *describe_health(run.pipeline.health(), run.pipeline.settings.estimator, update)]
                ),
                "dim",
            ),
            *([Text(", ".join(states), "dim")] if (states := run.standing.states()) else []),
        ]
        return Panel(Group(*rows), title=Text(printable(run.info.name)), subtitle="Ctrl-C stops")

    with Live(render(), auto_refresh=False, transient=True) as live:
        yield lambda: live.update(render(), refresh=True)


def show_in_terminal(group: RunGroup, is_live: bool) -> None:
    """Returns when the run has ended."""
    all_lines, all_latest = [], [Latest(run.info) for run in group.runs]
    for run, latest in zip(group.runs, all_latest, strict=True):
        all_lines.append(_Lines(run.info, not is_live and not run.pipeline.settings.service.quiet, run.source.name))
        run.pipeline.attach("terminal view", all_lines[-1])
        if is_live:
            run.pipeline.attach("terminal view", latest)

    def print_news() -> None:
        for message in group.take_messages():
            console.say(*message)
        if waiting := [lines.waiting.popleft() for lines in all_lines for _ in range(len(lines.waiting))]:
            print("\n".join(waiting), flush=True)

    def follow(refresh: Callable[[], None]) -> None:
        while not group.wait(_REFRESH_S):
            print_news()
            refresh()

    def lost(error: OSError) -> None:
        if outputs := group.outputs_in_words():
            console.say(f"Standard output is lost: {error.strerror}. Still going: {', '.join(outputs)}.", True)
            follow(lambda: None)
        elif not isinstance(error, BrokenPipeError):
            group.first.pipeline.alarm(f"Standard output is lost: {error.strerror}.")

    try:
        group.start(is_urgent=group.server is not None)
        info, names = group.first.info, first_few([run.source.name for run in group.runs], 8)
        what = f"{group.title}: {names}" if group.is_several else f"{info.name}: {formatting.describe_channels(info)}"
        console.say(f"Monitoring {what}. Ctrl-C stops.")
        panel = _panel(group, all_latest) if is_live else contextlib.nullcontext(lambda: None)
        with console.outliving_stdout(lost), panel as refresh:
            follow(refresh)
            print_news()
    finally:
        group.stop()
    print_news()


def print_summary(group: RunGroup) -> None:
    def lost(error: OSError) -> None:
        if not isinstance(error, BrokenPipeError):
            console.say(f"The summary could not be printed: {error.strerror}.", True)

    with console.outliving_stdout(lost):
        print(printable(text_of_points([run.summary for run in group.runs])))
