"""Tables of many chunks, which are parsed once and kept."""

from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest

import pmu_app
from drivers.captures import scratch
from drivers.captures.text import lines
from drivers.captures.text.date_times import DateTimeReader
from drivers.errors import InputError

START = datetime(2026, 3, 28, 23, 59, 58, tzinfo=UTC)
VOLTS = np.round(325 * np.cos(2 * np.pi * 50.1 * np.arange(5000) / 1000), 3)


def stamps(zone=UTC, spelt="+00:00", separator="T"):
    """Python leaves out a fraction of zero, so they differ in length."""
    times = [(START + timedelta(milliseconds=at)).astimezone(zone) for at in range(len(VOLTS))]
    return [each.isoformat(separator).replace("+00:00", spelt) for each in times]


def write(cells):
    Path("t.csv").write_text("\n".join(["utc,Va", *map("{},{}".format, cells, VOLTS)]) + "\n")


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(lines, "_CHUNK_CHARACTERS", 20_000)


@pytest.mark.parametrize(
    "cells",
    [
        stamps(spelt="Z"),
        stamps(spelt="", separator=" "),
        stamps(timezone(timedelta(hours=-3.5))),
        stamps(timezone(timedelta(hours=1)))[:2345] + stamps(timezone(timedelta(hours=2)))[2345:],
        stamps(spelt="")[:2345] + stamps(timezone(timedelta(hours=2)))[2345:],
    ],
    ids=["Z", "no zone", "an offset", "summer time begins", "a zone appears"],
)
def test_date_times_give_the_same_record_in_any_zone(cells):
    write(cells)
    record = pmu_app.read("t.csv")
    assert (record.sample_rate, record.start_utc) == (1000, START)
    np.testing.assert_allclose(record.voltages[:, 0], VOLTS, atol=1e-4)


@pytest.mark.parametrize(
    "odd", ["2026", "2026-03-29", "today", "", "2026-03-29T00:00:01-02", "2026-13-01T00:00:00", "2026-03-29T00:0x:00"]
)
def test_the_fast_way_takes_only_whole_date_times(odd):
    clock = DateTimeReader()
    clock.seconds("2026-03-29T00:00:00")
    assert clock.all_seconds(np.array(["2026-03-29T00:00:01.25", "2026-03-30 00:00:00"], "S40")).tolist() == [
        1.25,
        86400,
    ]
    assert clock.all_seconds(np.array(["2026-03-29T00:00:01"] * 1000 + [odd], "S40")) is None


@pytest.mark.parametrize("is_disk_full", [False, True])
def test_a_bad_cell_among_clean_chunks_is_one_lost_sample(monkeypatch, is_disk_full):
    def refuse(*_):
        raise InputError("No space left")

    if is_disk_full:
        monkeypatch.setattr(scratch.Scratch, "write", refuse)
    write(cells := stamps(spelt="Z"))
    Path("t.csv").write_text(Path("t.csv").read_text().replace(f"{cells[3001]},{VOLTS[3001]}", f"{cells[3001]},n/a"))
    with pytest.warns(pmu_app.PmuWarning, match="n/a"):
        volts = pmu_app.read("t.csv").voltages[:, 0]
    np.testing.assert_allclose(volts, np.where(np.arange(len(VOLTS)) == 3001, np.nan, VOLTS), atol=1e-4)
