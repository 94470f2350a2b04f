"""`pmu analyze` with --report, --summary and --jobs."""

import html.parser
import json
import os
import re
from pathlib import Path

import pytest

from pmu_app.jobs.batch import in_processes
from tests.support import fault_record as made
from tests.support.common import needs_linux, read_rows


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.rows, self.text = set(), set(), [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= {name for name, _ in attributes}
        self.rows += [[]] * (tag == "tr")

    def handle_data(self, text):
        self.text += text
        if self.rows and self.lasttag in ("td", "th"):
            self.rows[-1].append(text)


def test_the_report_stands_alone_and_has_the_phasors_around_the_fault(pmu):
    pmu("analyze", made.write_fault_record(station="<script>x</script>"), "--report", "r.html")
    page = Page("r.html")
    assert not page.tags & {"script", "b", "i", "img", "link"}
    assert not page.attributes & {"src", "href"}
    for words in ("<script>x</script>", "<b>Trip</b>", "2021-02-03T10:20:30", "Event 1: fault BG", "pm-class"):
        assert words in page.text
    rows = {row[0]: row[1:] for row in page.rows if row}
    sizes = [[float(re.match(r"[\d.]+", cell)[0]) for cell in rows[name]] for name in ("Vb", "Ib")]
    assert sizes[0] == pytest.approx([made.BUS_V, made.SAG_V, made.BUS_V], rel=1e-3)
    assert sizes[1] == pytest.approx([made.LOAD_A, made.FAULT_A, made.LOAD_A], rel=3e-3)


def test_the_summary_names_the_extremes_of_the_true_rms(pmu):
    found = json.loads(pmu("analyze", made.write_fault_record(), "--json").out)
    assert found["cycle_rms"]["vb"]["min"] == pytest.approx(made.SAG_V, rel=2e-3)
    assert re.search(r"Extremes +(19\.9|20\.0)\d* V on Vb", pmu("analyze", "fault.cfg").out)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_folder_gives_a_row_for_each_record_and_a_bad_file_stops_nothing(pmu, jobs):
    Path("all/old").mkdir(parents=True)
    made.write_fault_record("all/b.cfg", station="=1+1")
    pmu("simulate", "steady", "all/old/c.csv", "--duration", 1)
    Path("all/a.cfg").write_text("no record\n")
    Path("all/notes.docx").write_text("x")
    for _ in range(3 - jobs):
        result = pmu("analyze", "all", "--summary", "all/s.csv", "--jobs", jobs, "--report", "r.html", status=2)
    bad, fault, steady = read_rows("all/s.csv")
    assert "3 record(s): 1 with events, and 1 that could not be analysed." in result.out
    assert "notes.docx" in result.err
    assert "a.cfg" in bad["error"]
    assert (fault["error"], fault["event_kind"], fault["event_phases"], fault["station"]) == (
        "",
        "fault",
        "BG",
        "'=1+1",
    )
    assert float(fault["event_current_rms"]) == pytest.approx(made.FAULT_A, rel=0.03)
    assert (steady["event_count"], round(float(steady["va_initial"]))) == ("0", 230)
    assert (
        sorted(map(str, Path().glob("*.html"))) == [fault["report"], steady["report"]] == ["r-b.html", "r-old-c.html"]
    )


def die_at_two(number):
    return os._exit(1) if number == 2 else -number


def test_a_process_that_dies_takes_no_other_record_with_it():
    assert list(in_processes(die_at_two, range(5), 2)) == [0, -1, None, -3, -4]


@pytest.mark.parametrize(("source", "option"), [(".", "--summary"), ("other.cfg", "--report")])
def test_an_output_replaces_no_record(pmu, source, option):
    made.write_fault_record("other.cfg")
    made.write_fault_record()
    before = Path("fault.dat").read_bytes()
    assert "fault.dat" in pmu("analyze", source, option, "fault.dat", status=2).err
    assert Path("fault.dat").read_bytes() == before


@needs_linux
def test_an_output_goes_through_a_link_or_a_pipe_and_replaces_neither(pmu):
    Path("link.html").symlink_to("target.html")
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    pmu("analyze", made.write_fault_record(), "--report", "link.html", "--summary", "pipe")
    assert (Path("link.html").is_symlink(), Path("pipe").is_fifo()) == (True, True)
    assert "Fault report" in Path("target.html").read_text(encoding="utf-8")
    assert os.read(reader, 12) == b"source,error"
    os.close(reader)
