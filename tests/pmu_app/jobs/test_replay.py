"""Seeking and looping, judged against one pass from the start."""

import json
import math
from pathlib import Path

import pytest

from pmu_app.engine.sources import make_source
from pmu_app.jobs.controller import Opening, State
from pmu_app.jobs.replay_controller import ReplayController
from pmu_app.jobs.run import Request
from pmu_app.settings.model import Settings
from tests.support.common import CAPTURES, needs_captures, read_rows, wait_until
from tests.support.synchrophasor import Client

ROUGH = """
duration = 30
sample_rate = 1600
sag = [
    { start = 2, duration = 9, phases = "B", level_pu = 0.02 },
    { start = 22, duration = 0.3, level_pu = 1.2 },
]
frequency_change = [{ start = 21, duration = 1, to = 49.2 }, { start = 26, duration = 1, to = 50 }]
dropout = [{ start = 28, duration = 0.1 }]
"""


@pytest.fixture
def controller():
    controller = ReplayController()
    yield controller
    controller.close()


def reach(controller, state):
    wait_until(lambda: controller.poll() or controller.state is state)


def outline(controller):
    events = sorted((entry.event for entry in controller.journal.entries()), key=lambda event: event.order)
    return [pytest.approx((each.kind, each.phases, each.start, each.end, each.extreme), abs=2e-3) for each in events]


def check_seeks(controller, text, places):
    controller.open(Opening(lambda: [make_source(text, Settings(), math.inf)], Request()))
    reach(controller, State.ENDED)
    controller.survey.job.wait()
    whole = [each.expected for each in outline(controller)]
    assert whole
    controller.take_messages()
    for place in places:
        controller.seek(place)
        reach(controller, State.ENDED)
        assert controller.run.info.first_index / controller.run.info.sample_rate == pytest.approx(place, abs=1e-3)
        assert outline(controller) == whole
        assert not [message for message in controller.take_messages() if message.is_warning]


def test_a_seek_neither_invents_nor_cuts_events(controller):
    Path("s.toml").write_text(ROUGH)
    check_seeks(controller, "sim:s.toml", (0.01, 2.005, 6, 10.99, 19, 22.1, 25, 28.05, 29.9))


@needs_captures
def test_a_seek_into_an_open_phase(controller):
    check_seeks(controller, str(CAPTURES / "ct-275kv-reclose" / "test1.cfg"), (0.49, 1.0, 3, 5.6, 6.08))


def test_a_seek_keeps_the_streams_clients(controller):
    Path("s.toml").write_text("duration = 900\nsample_rate = 1600\nstart_utc = 2024-01-01T00:00:00Z")
    controller.open(Opening(lambda: [make_source("sim:s.toml", Settings())], Request(serve="127.0.0.1:0")))
    reach(controller, State.RUNNING)
    client = Client(controller.run.server.port)
    client.send(2)

    def second():
        frame = client.frame()
        assert frame
        return int.from_bytes(frame[6:10]) - 1_704_067_200

    assert second() < 100
    controller.seek(200)
    reach(controller, State.RUNNING)
    assert next(each for each in iter(second, None) if each > 100) in (199, 200)
    client.close()


def test_a_loops_seam_is_no_alarm_nor_is_it_in_its_recording(pmu):
    Path("s.toml").write_text("duration = 1.003\nsag = [{ start = 0.5, duration = 0.1, level_pu = 0.5 }]")
    pmu("simulate", "s.toml", "s.cfg")
    options = ["--headless", "--loop", "--speed", "max", "--duration", 3.5, "--record", "run"]
    assert "arning" not in pmu("monitor", "s.cfg", *options).err
    replayed = json.loads(pmu("analyze", "run", "--json").out)
    for events in (read_rows("run/events.csv"), replayed["events"]):
        assert [event["kind"] for event in events] == ["sag"] * 3
    assert not replayed["warnings"]
