"""The command line. The options that are settings follow from their declarations."""

import argparse
import contextlib
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from pmu_app.settings.version import version

# Windows cannot wait for more processes at once.
_MOST_JOBS = 61
_INTERVALS = ("200ms", "3s", "10s", "10min", "2h")
_SIGNED = ("--scale", "--current-scale", "--transformer-phase", "--probe-ratio", "--probe-phase")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        # An address after a misspelt option may hold a password.
        message = re.sub(r"(\w+://)[^\s']+", r"\1…", message)
        self.exit(2, f"{self.prog}: {message}. See: {self.prog} --help\n")


def _positive(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < 1e12:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number, such as 2.5")
    return value


def _seconds(text: str) -> float:
    return 0.0 if re.fullmatch(r"0+\.?0*", text) else _positive(text)


def _count(text: str) -> int:
    if not (text.isascii() and text.isdecimal() and 1 <= int(text) <= _MOST_JOBS):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to {_MOST_JOBS}")
    return int(text)


def _speed(text: str) -> float:
    return math.inf if text.lower() == "max" else _positive(text)


def _list(text: str) -> list[str]:
    return text.split(",")


def _scale(text: str) -> list[float]:
    if re.fullmatch(r"-?\d+,\d+", text):
        raise argparse.ArgumentTypeError(
            f"{text!r} could be one number or two. Write {text.replace(',', '.')} for one, or add .0 to each"
        )
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not one number, or one for each phase") from None


def _path(text: str) -> Path:
    if not text.strip():
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text).expanduser()


def _assignment(text: str) -> tuple[str, str]:
    """An error repeats nothing but a key, because the rest may be a password."""
    if match := re.fullmatch(r"\s*([\w.-]+)\s*=(.*)", text, re.S):
        return match[1], match[2]
    key = re.match(r"\s*([a-z_]+(?:\.(?:password|token|[a-z_]+))?)(?![a-z_])", text)
    raise argparse.ArgumentTypeError(
        f"{key[1] if key else 'it'} has no value. Write KEY=VALUE, such as alarms.sag_pu=0.85"
    )


def _point(text: str) -> dict[str, Any]:
    """A slash before ai and a number is part of the name of an NI channel."""
    name, _, channels = (part.strip() for part in text.partition("="))
    voltages, *currents = re.split(r"/(?!ai\d+ *(?:[,/]|$))|(?<=ai\d)/|(?<=ai\d\d)/", channels)
    if not (name and channels) or len(currents) > 1:
        raise argparse.ArgumentTypeError(f"{text!r} is no point. Write NAME=VA,VB,VC, or NAME=VA,VB,VC/IA,IB,IC")
    return {"name": name, "channels": _list(voltages or "none")} | (
        {"currents": _list(currents[0])} if currents else {}
    )


def _sources() -> str:
    from drivers.registry import all_drivers

    kinds = {
        "sim:demo, sim:steady, sim:FILE.toml": "scenario (`pmu devices` lists them, and the hardware)",
        "PATH": "capture, table of phasors, or recording folder",
        "c37://HOST:PORT?id=N, c37+udp://…": "another PMU, or a concentrator",
        **{f"{prefix}:{driver.example}": driver.description for prefix, driver in all_drivers().items()},
    }
    return "sources:\n" + "".join(f"  {name:<37} {words}\n" for name, words in kinds.items()).replace("%", "%%")


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="pmu",
        description="A desktop phasor measurement unit. On its own, `pmu` monitors a simulated grid.",
        epilog=_sources(),
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {version()}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary, add_arguments in (
        ("monitor", "watch a source live, in the window or the terminal", _monitor),
        ("view", "open a capture, a recording or a history whole, to analyse a fault in it", _view),
        ("history", "summarise a history, export a period of it, or make its report", _history),
        ("analyze", "summarise captures or recordings at full speed", _analyze),
        ("modes", "find the grid's swings in a record, with their damping", _modes),
        ("simulate", "write a scenario's waveform to a file", _simulate),
        ("convert", "save a capture's voltages and currents as COMTRADE, CSV or WAV", _convert),
        ("devices", "list the sources that this computer has", lambda parser: None),
        ("calibrate", "measure gain, offset, skew and clock error against a generator", _calibrate),
        ("conformance", "test an estimator or another PMU against IEC/IEEE 60255-118-1", _conformance),
        ("compare", "judge another PMU against our measurement of its signal, or a scenario's truth", _compare),
        ("benchmark", "compare estimators on scenarios, over a swept parameter such as noise", _benchmark),
        ("compile", "compile every estimator now, so that no later run waits for that", lambda parser: None),
    ):
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        add_arguments(command)
        command.add_argument("--debug", action="store_true", help="show the traceback of an unexpected error")
        if name in ("monitor", "calibrate", "conformance", "compare"):
            _hardware(command)
    if not argv or (argv[0].startswith("-") and argv[0] not in ("-h", "--help", "--version")):
        argv = ["monitor", *argv]
    # argparse would take the -1,1,1 of `--scale -1,1,1` for an option.
    argv = list(argv)
    for place in range(len(argv) - 1, 0, -1):
        if argv[place - 1] in _SIGNED and argv[place][:2].lstrip("-")[:1].isdigit():
            argv[place - 1 : place + 1] = [f"{argv[place - 1]}={argv[place]}"]
    return parser.parse_args(argv)


def _monitor(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _sources()
    add = parser.add_argument
    add("source", nargs="?", default="sim:demo", metavar="SOURCE", help="what to monitor; default: sim:demo")
    add(
        "more_sources",
        nargs="*",
        default=[],
        metavar="SOURCE",
        help="further sources, which are compared with the first",
    )
    add("--headless", action="store_true", help="run in the terminal")
    add("--duration", type=_positive, metavar="S", help="stop after this much signal time")
    add("--speed", type=_speed, default=1.0, metavar="FACTOR|max", help="play a scenario or a capture faster or slower")
    add("--loop", action="store_true", help="start again at the end")
    add("--record", type=_path, metavar="FOLDER", help="record samples, reports and events")
    add("--serve", metavar="[HOST:]PORT", help="serve IEEE C37.118.2; on loopback unless HOST is given")
    add("--screenshot", type=_path, metavar="PNG", help="save the window at the end of the run")
    _settings(parser, "stream.udp", "start_time")
    _results(parser)
    _power_quality(parser)
    _points(parser)
    _settings(parser.add_argument_group("unattended use"), "history.folder", "mqtt.url", "influx.url", "webhook.url")
    _estimation(parser)
    _signal(parser)


def _history(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=_path, metavar="FOLDER", help="the folder that pmu monitor --history was given")
    add(
        "--from",
        dest="start",
        metavar="ISO",
        help="the period's start, such as 2026-01-31T12:00; UTC unless it has a zone",
    )
    add("--to", dest="end", metavar="ISO", help="the end of the period, which is not part of it")
    add("--events", type=_path, metavar="FILE.csv", help="write the events")
    add("--trends", type=_path, metavar="FILE.csv", help="write the minima, means and maxima")
    add("--intervals", type=_path, metavar="FILE.csv", help="write the intervals of power quality")
    add(
        "--interval",
        type=lambda text: int(text) if text.isdecimal() else text.lower(),
        choices=(1, 600, *_INTERVALS[1:]),
        help="seconds of the trends, by default 1 for up to a day; or the length of the intervals, by default 10min",
    )
    _standard(parser)
    add(
        "--nominal-voltage",
        type=_positive,
        metavar="V",
        help="the voltage that --standard judges against; default: as declared",
    )
    add("--json", action="store_true", help="print the period and the verdicts as JSON")
    add("--report", type=_path, metavar="HTML", help="write a report; with --standard, that of the verdicts")
    add("--event-captures", type=_path, metavar="FOLDER", help="save each event's waveform as COMTRADE")


def _view(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("capture", metavar="CAPTURE", help="a file, a recording, a history or a scenario")
    parser.add_argument(
        "more_sources", nargs="*", default=[], metavar="CAPTURE", help="further records, for one time axis"
    )
    parser.add_argument(
        "--align",
        choices=("clocks", "triggers", "starts"),
        help="what lines the records up; default: clocks, if all have dates",
    )
    _points(parser, has_log=False)
    parser.add_argument("--at", type=_seconds, metavar="SECONDS", help="start with cursor 1 there, zoomed in")
    parser.add_argument("--screenshot", type=_path, metavar="PNG", help="save the window, and close it")
    _settings(parser, "power_quality", "remote_end")
    _estimation(parser)
    _signal(parser)


def _analyze(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "captures", nargs="+", metavar="CAPTURE", help="files, recordings, folders of them, or patterns"
    )
    parser.add_argument("--plot", type=_path, metavar="PNG", help="save a plot of the waveforms, trends and events")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    parser.add_argument("--report", type=_path, metavar="HTML", help="write a fault report, or that of --standard")
    parser.add_argument("--summary", type=_path, metavar="CSV", help="write one row for each record")
    parser.add_argument("--jobs", type=_count, default=1, metavar="N", help="records at a time; default: 1")
    parser.add_argument("--comment", default="", metavar="TEXT", help="your comment, for the fault report")
    _settings(parser, "start_time", "remote_end")
    _results(parser)
    _standard(_power_quality(parser))
    _points(parser).add_argument("--together", action="store_true", help="the captures are the points of one run")
    _estimation(parser)
    _signal(parser)


def _modes(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("sources", nargs="+", metavar="SOURCE", help="a file, a recording or a scenario, and any further points")
    add(
        "--quantity",
        choices=("frequency", "angle", "v1_rms", "p"),
        default="frequency",
        help="the signal to search; default: frequency",
    )
    add("--from", dest="start", type=_seconds, metavar="S", help="the stretch's start, on the first source's time axis")
    add("--to", dest="end", type=_positive, metavar="S", help="its end, up to an hour later")
    add("--json", action="store_true", help="print the modes as JSON")
    add("--plot", type=_path, metavar="PNG", help="save the fit over the data, and the shape")
    _points(parser, has_log=False)
    _estimation(parser)
    _signal(parser)


def _simulate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="such as demo, sim:steady or FILE.toml")
    _waveform_file(parser)
    parser.add_argument(
        "--duration", type=_positive, metavar="S", help="its length; default: the scenario's own, or 10"
    )
    _signal(parser)


def _convert(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("capture", metavar="CAPTURE", help="a file or a recording folder")
    _waveform_file(parser)
    _signal(parser)


def _waveform_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("out", type=_path, metavar="OUT", help="a .cfg (COMTRADE), .csv or .wav file")
    parser.add_argument(
        "--comtrade",
        choices=("2013-float32", "1999-binary", "1999-ascii"),
        help="the default, 2013-float32, keeps every digit. More programs read the forms of 1999",
    )


def _calibrate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="SOURCE", help="hardware, sim:bench, or a capture of inputs wired in parallel")
    add("--output", type=_path, metavar="PROFILE", help="the TOML profile to write")
    add("--verify", action="store_true", help="judge the device as it is, and change nothing")
    add("--report", type=_path, metavar="HTML", help="write a certificate")
    add("--json", action="store_true", help="print the results as JSON")
    limits = ("gain_limit_percent", "phase_limit_degrees", "clock_limit_ppm")
    _settings(parser, "calibration", *(f"laboratory.{each}" for each in limits))
    _bench(parser, is_required=True)
    add(
        "--reference-rms",
        type=_positive,
        metavar="V",
        help="a reference meter's reading of the largest test voltage",
    )
    add(
        "--reference-frequency",
        type=_positive,
        metavar="HZ",
        help="a counter's reading of the test frequency",
    )
    add("--rms-uncertainty", type=float, metavar="PERCENT", help="the uncertainty of the voltage reference, at 95 %%")
    add("--frequency-uncertainty", type=float, metavar="PPM", help="that of the frequency reference, at 95 %%")
    add("--transformer-ratio", type=_scale, metavar="A[,B,C]", help="the transformers' primary over their secondary")
    add("--transformer-phase", type=_scale, metavar="A[,B,C]", help="degrees by which the secondary leads")
    add("--probe-ratio", type=_scale, metavar="A[,B,C]", help="the current probes' amperes for a volt")
    add("--probe-phase", type=_scale, metavar="A[,B,C]", help="degrees by which a probe's output leads")
    _signal(parser, is_corrected=False)


def _conformance(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--class",
        dest="performance_class",
        type=str.upper,
        choices=("P", "M"),
        help="the class to test; default: the estimator's own",
    )
    add("--json", action="store_true", help="print the results as JSON")
    add("--report", type=_path, metavar="HTML", help="write a report with plots")
    add("--snr", type=_positive, metavar="DB", help="add noise to the steady-state tests")
    add("--rough", action="store_true", help="run the signals of rough grids instead of the standard's")
    add("--power-quality", action="store_true", dest="of_power_quality", help="test the class A methods instead")
    add("--quantity", choices=("voltage", "current"), default="voltage", help="whose phasors are judged")
    add("--source", metavar="SOURCE", help="test through this hardware, or sim:bench")
    add("--device", metavar="c37://HOST:PORT|sim|FILE", help="test this PMU, or judge what it has recorded")
    add("--export", type=_path, metavar="FOLDER", help="write the signals as COMTRADE, with their truth")
    add("--test", action="append", default=[], metavar="NAME", help="only the tests with this in their name")
    add("--resume", type=_path, metavar="FILE.json", help="keep a long run's results here, and go on from them")
    _settings(parser, "start_time")
    _bench(parser, is_required=False)
    _estimation(parser)
    _signal(parser)


def _compare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("reference_source", metavar="REFERENCE", help="samples, phasors or a scenario. The options are for this one")
    add("device", metavar="DEVICE", help="a PMU's stream, or a file of its phasors")
    add("--duration", type=_positive, metavar="S", help="how long to compare live sources; default: 10")
    add("--device-channels", type=_list, metavar="A,B,C", help="the device's phasors")
    add("--device-scale", type=_scale, metavar="K[,K,K]", help="multiplies the device's phasors")
    add("--json", action="store_true", help="print the results as JSON")
    add("--report", type=_path, metavar="HTML", help="write a report, with the errors over time")
    _settings(parser, "estimator", "start_time")
    _signal(parser)


def _benchmark(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("estimators", nargs="+", metavar="ESTIMATOR", help="a name or FILE.py:NAME, with any tuning as NAME,KEY=VALUE")
    add(
        "--scenario",
        action="append",
        metavar="SCENARIO",
        help="a name or FILE.toml, and again for more; default: steady",
    )
    add(
        "--sweep",
        type=_assignment,
        action="append",
        metavar="KEY=A,B,C",
        help="a scenario's key such as snr_db, or tuning.KEY, or report_rate. One value just sets it",
    )
    add("--runs", type=int, default=20, metavar="N", help="runs for each row; default: 20")
    add("--seed", type=int, default=0, metavar="N", help="the seed of the first run; default: 0")
    add("--from", dest="start", type=_seconds, metavar="S", help="reports count from this time; default: 0.5")
    add("--jobs", type=_count, metavar="N", help="processes; default: one for each core")
    add("--table", type=_path, metavar="CSV", help="write all columns")
    add("--plot", type=_path, metavar="FILE", help="save the figure as PDF, SVG or PNG")
    add("--json", action="store_true", help="print all columns as JSON")


def _bench(parser: argparse.ArgumentParser, is_required: bool) -> None:
    add = parser.add_argument
    add(
        "--generator",
        required=is_required,
        metavar="RESOURCE|sim|manual",
        help="a VISA resource, ni:Dev1/ao0, or audio:NAME for a PMU's test",
    )
    add("--generator-channels", type=int, choices=(1, 2, 3), default=1, help="outputs in use; default: 1")
    add("--max-rms", type=_positive, metavar="V", help="the generator is never set above this; default: 2")
    add("--meter", metavar="RESOURCE|manual", help="a SCPI voltmeter, or `manual` to be asked for its reading")


def _results(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("logs")
    group.add_argument("--reports", type=_path, metavar="FILE.csv", help="write every report")
    group.add_argument("--events", type=_path, metavar="FILE.csv", help="write every event")
    group.add_argument("--event-captures", type=_path, metavar="FOLDER", help="save each event's waveform")


def _power_quality(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("power quality")
    _settings(group, "power_quality")
    group.add_argument("--intervals", type=_path, metavar="FILE.csv", help="measure it, and write its intervals")
    group.add_argument(
        "--interval", type=str.lower, choices=_INTERVALS, default="10min", help="their length; default: 10min"
    )
    return group


def _standard(group: Any) -> None:
    group.add_argument("--standard", metavar="en50160|ieee519|FILE.toml", help="judge the supply by these limits")


def _points(parser: argparse.ArgumentParser, has_log: bool = True) -> Any:
    group = parser.add_argument_group("measuring points")
    group.add_argument(
        "--point",
        type=_point,
        action="append",
        metavar="NAME=VA,VB,VC[/IA,IB,IC]",
        help="make a point of these channels of the first source; repeat it for more",
    )
    group.add_argument("--reference", metavar="NAME", help="the point that angles are against; default: the first")
    if has_log:
        group.add_argument("--angles", type=_path, metavar="FILE.csv", help="write each point against the reference")
    return group


def _settings(group: Any, *keys: str) -> None:
    """Adds the option of each of these settings. Its value is kept under the setting's key."""
    from pmu_app.settings.declared import SETTINGS

    for each in map(SETTINGS.__getitem__, keys):
        default = each.if_empty.partition(";")[0] or (
            str(each.default) if each.kind is not bool and not each.is_list else "none"
        )
        words = "; ".join(filter(None, (each.hint, f"default: {default}" * (default not in ("none", "default")))))
        kinds: dict[type, Any] = {float: _scale, str: _list} if each.is_list else {float: _positive, int: int, str: str}
        if each.kind is bool:
            takes = {"action": "store_const", "const": True}
        elif each.choices:
            takes = {"type": str.lower, "choices": each.choices}
        else:
            takes = {"type": kinds[each.kind], "metavar": each.option.partition(" ")[2]}
        group.add_argument(each.flag, dest=each.key, help=words.replace("%", "%%"), **takes)


def _estimation(parser: argparse.ArgumentParser) -> None:
    _settings(parser.add_argument_group("estimation"), "estimator", "report_rate")


def _signal(parser: argparse.ArgumentParser, is_corrected: bool = True) -> None:
    group = parser.add_argument_group("signal and settings")
    _settings(group, "nominal_frequency", "nominal_voltage", "sample_rate", "channels", "currents")
    if is_corrected:
        _settings(group, "scale", "current_scale", "line_to_line", "calibration", "pps", "clock")
    add = group.add_argument
    add("--config", type=_path, metavar="FILE.toml", help="a file of settings, which the other options override")
    add(
        "--set",
        type=_assignment,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="any setting, such as alarms.sag_pu=0.85",
    )


def _hardware(parser: argparse.ArgumentParser) -> None:
    """These come last, so that a plug-in cannot take a flag of ours. Its setting then has only `--set`."""
    from pmu_app.settings.declared import driver_settings

    group = parser.add_argument_group("hardware")
    for each in driver_settings():
        if each.flag.startswith("--"):
            with contextlib.suppress(argparse.ArgumentError):
                _settings(group, each.key)
