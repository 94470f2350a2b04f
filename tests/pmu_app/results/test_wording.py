import math

import pytest

from pmu_app.measurement.alarms.events import Event
from pmu_app.results import formatting
from pmu_app.results.bursts import group_bursts
from pmu_app.results.journal import Entry


@pytest.mark.parametrize(
    ("bound", "shown"),
    [
        (0.00003, ("49.987 Hz", "± 0.001")),
        (0.0041, ("49.987 Hz", "± 0.005")),
        (0.0141, ("49.987 Hz", "± 0.015")),
        (0.02, ("49.99 Hz", "± 0.02")),
        (0.31, ("50.0 Hz", "± 0.4")),
        (25, ("50 Hz", "± 30")),
        (math.nan, ("49.987 Hz", "")),
    ],
)
def test_a_number_has_the_digits_that_its_bound_justifies(bound, shown):
    assert formatting.number_within(49.9871, bound, 3, "Hz") == shown


def test_a_voltage_and_its_bound_share_their_unit():
    assert formatting.amount_within(167_273, 340, "V", 168_600) == ("167.3 kV", "± 0.4")
    assert formatting.amount_within(math.nan, 1) == ("---", "")


def sizes(*spans, runs=None):
    entries = [
        Entry(runs[number] if runs else 1, Event(number, "sag", *span), formatting.Units())
        for number, span in enumerate(spans)
    ]
    return [len(burst.entries) for burst in group_bursts(entries)]


def test_three_events_or_more_that_follow_closely_are_a_burst():
    assert sizes((1, 1.1), (1.5, 1.6)) == [1, 1]
    assert sizes((1, 1.1), (1.5, 1.6), (3.5, 3.6), (9, 9.1)) == [3, 1]
    assert sizes((1, 1.1), (1.5, 1.6), (1.7, 1.8), runs=[1, 1, 2]) == [1, 1, 1]


def test_a_long_event_takes_in_only_what_happens_at_its_edges():
    assert sizes((1, 60), (1.1, 1.2), (60.1, 60.2)) == [3]
    assert sizes((1, None), (20, 20.1), (40, 40.1)) == [1, 1, 1]
