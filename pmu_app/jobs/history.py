"""Opens a period of a history. The command and the Python interface share this."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from drivers.errors import InputError
from pmu_app.outputs.compliance_report import write_compliance_report
from pmu_app.outputs.history import losses
from pmu_app.outputs.history.period import Period
from pmu_app.outputs.history.reader import HistoryReader
from pmu_app.outputs.history.timeline import HistoryTimeline
from pmu_app.results.compliance.assessment import assess
from pmu_app.results.compliance.findings import Compliance
from pmu_app.results.compliance.limits import Standard
from pmu_app.settings.model import start_time_ns
from pmu_app.settings.source_names import HISTORY


def period_between(start: str | None, end: str | None) -> tuple[float | None, float | None]:
    """From ISO times to seconds since 1970."""
    first, last = _seconds("--from", start), _seconds("--to", end)
    if first is not None and last is not None and first >= last:
        raise InputError("--from must be before --to. A date alone means the midnight at its start.")
    return first, last


@contextlib.contextmanager
def open_period(folder: Path, start: float | None, end: float | None) -> Iterator[Period]:
    with contextlib.closing(HistoryReader(folder)) as reader:
        yield Period(HistoryTimeline(reader), start, end)


def judge_period(period: Period, standard: Standard, nominal_voltage: float | None, page: Path | None) -> Compliance:
    """Also writes the page of the verdict."""
    survey = period.survey()
    compliance = assess(survey, standard, nominal_voltage)
    compliance.notes.extend(period.describe_losses(losses.INTERVALS, losses.EVENTS))
    if page:
        facts = [each for each in period.facts() if each[0] in ("Station", "Source", "Monitor")]
        write_compliance_report(
            page, compliance, survey.info, [(name, text.partition(". It is")[0]) for name, text in facts]
        )
    return compliance


def doubts_of_trends(period: Period, length_s: int) -> list[str]:
    """A sentence for each part of these trends that is missing."""
    is_cut = length_s == 1 and not period.has_all_seconds
    return [
        *["The seconds at the start of this period are gone. Try --interval 600."] * is_cut,
        *period.describe_losses(losses.SECONDS if length_s == 1 else losses.TEN_MINUTES),
    ]


def doubts_of_file(period: Period) -> list[str]:
    reader = period.reader
    return [f"{reader.folder / HISTORY} is damaged. All that can be read of it is given."] * reader.is_damaged


def _seconds(option: str, text: str | None) -> float | None:
    try:
        return None if text is None else start_time_ns(text) / 10**9
    except ValueError:
        raise InputError(f"{option} {text!r} is no time from 1971 to 2105, such as 2026-01-31T12:00:00Z.") from None
