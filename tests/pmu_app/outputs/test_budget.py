import sqlite3
from pathlib import Path

from pmu_app.outputs.disk.budget import Budget
from tests.support.common import read_rows

CHATTER = (
    "sample_rate = 3200\nsnr_db = 60\nrepeat_every = 0.5\nsag = [{ start = 0.3, duration = 0.05, level_pu = 0.6 }]"
)
FAST = ("monitor", "sim:s.toml", "--headless", "--speed", "max", "--set", "service.quiet=true", "--duration")
OUTPUTS = (
    "--record", "out/rec", "--history", "out/history", "--reports", "out/r.csv", "--events", "out/e.csv",
    "--event-captures", "out/captures", "--set", "recording.event_captures=true",
)  # fmt: skip


def megabytes(folder="out"):
    size = 0
    for path in Path(folder).rglob("*"):
        try:
            size += path.stat().st_size * path.is_file()
        except FileNotFoundError:
            continue
    return size / 1e6


def test_one_budget_holds_for_all_outputs_across_restarts_and_events_go_last(pmu, monkeypatch):
    Path("s.toml").write_text(CHATTER)
    Path("out").mkdir()
    sizes, make_room = [], Budget._make_room
    monkeypatch.setattr(Budget, "_make_room", lambda *given: (sizes.append(megabytes()), make_room(*given))[1])
    for _ in range(3):
        err = pmu(*FAST, 40, *OUTPUTS, "--set", "recording.max_megabytes=2").err
        assert "To stay under 2 MB" in err
    assert 1.4 < max(*sizes, megabytes()) <= 2
    assert sum(len(read_rows(path)) for path in Path("out").glob("e*.csv")) == 240
    assert "240 sag" in pmu("history", "out/history").out
    assert "The cap on disk use has removed them" in pmu("analyze", "out/rec", status=2).err
    with sqlite3.connect("out/history/history.sqlite") as database:
        query = "SELECT id IN (SELECT event FROM waveforms) FROM events ORDER BY utc"
        has_waveform = [has for (has,) in database.execute(query)]
    assert (has_waveform[0], has_waveform[-1]) == (False, True)


def test_only_what_was_written_under_a_budget_is_removed(pmu):
    Path("s.toml").write_text(CHATTER)
    budget = ("--set", "recording.max_megabytes=1")
    pmu(*FAST, 5, "--record", "rec")
    pmu(*FAST, 5, "--record", "rec", *budget)
    Path("rec-2/removable.txt").unlink()
    pmu(*FAST, 5, "--record", "rec-9", *budget)
    pmu("simulate", "steady", "mine.cfg", "--duration", 1)
    kept = {path: path.read_bytes() for path in Path().rglob("*.*") if path.is_file()}
    assert "To stay under" in pmu(*FAST, 30, "--record", "rec", "--event-captures", ".", *budget).err
    assert {path: path.read_bytes() for path in kept} == kept


def test_a_history_that_outgrows_its_budget_loses_its_oldest_events_with_a_warning(pmu):
    Path("s.toml").write_text(CHATTER.replace("3200", "400").replace("0.5\n", "0.15\n").replace("0.3", "0.1"))
    short = ("--set", "recording.before_event_s=0", "--set", "recording.after_event_s=0", "--nominal-voltage", 230)
    err = pmu(*FAST, 900, "--history", "out", "--events", "e.csv", "--set", "recording.max_megabytes=1", *short).err
    assert "warning: To stay under 1 MB" in err
    assert megabytes() <= 1
    pmu("history", "out", "--events", "kept.csv")
    starts = [float(row["start"]) for row in read_rows("kept.csv") if row["kind"] == "sag"]
    assert starts[0] > 10
    assert starts[-1] > 899
    assert len(starts) == round((starts[-1] - starts[0]) / 0.15) + 1
