"""From the sources and the points that the user names to one source for each measuring point."""

import contextlib
import dataclasses
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from drivers.c37118.address import is_remote, parse_address
from drivers.errors import InputError, first_few
from drivers.phasor_files import has_phasors, read_phasors
from drivers.plain_text import plain_text
from drivers.shared_device import share
from drivers.simulated.player import Player
from drivers.simulated.scenario import built_in_names, load_scenario
from pmu_app.engine import sources
from pmu_app.engine.recording_layout import load_manifest, load_points
from pmu_app.engine.replay_time import CommonStart
from pmu_app.engine.source import Point, Source, wanted_channels
from pmu_app.engine.sources import InMemory, StoredSource, make_source
from pmu_app.settings.model import MOST_POINTS, PointSetup, Settings
from pmu_app.settings.source_names import file_name, is_hardware, is_live, recording_folder, source_name

if TYPE_CHECKING:
    from drivers.phasors.stored import StoredPmu

Given = str | InMemory
_NO_POINTS: dict[str, Any] = {"point": [], "together": []}


class Pace(NamedTuple):
    speed: float = 1.0
    loop: bool = False


class _Offer(NamedTuple):
    """A point that a source has by itself."""

    name: str
    make: Callable[[Settings], Source]
    clock: str = ""
    """Among those of its source."""
    is_reference: bool = False


class _Made(NamedTuple):
    name: str
    source: Source
    clock: str
    is_reference: bool = False


def make_points(
    given: Given,
    settings: Settings,
    pace: Pace = Pace(),  # noqa: B008
    settings_for: Callable[[Given], Settings] | None = None,
    others: Sequence[Given] = (),
    cancel: threading.Event | None = None,
) -> list[Source]:
    """It connects to other PMUs, but touches no hardware yet. With one point, its source has no `point`.

    The further sources are `settings.together` and `others`. Without `settings_for`, they have these settings.
    """
    everything, made = [given, *settings.together, *others], list[_Made]()
    names = [source_name(str(each)) for each in everything]
    if strays := [each for each in settings.point if each.source and source_name(each.source) not in names]:
        raise InputError(f"The point {strays[0].name} is of {strays[0].source}, which is none of this run's sources.")
    used: set[str] = set()
    for place, each in enumerate(everything):
        own = settings_for(each).merged(_NO_POINTS) if place and settings_for else settings
        setups = [it for it in settings.point if not it.source or names.index(source_name(it.source)) == place]
        found = _points_of(
            each, own, [it for it in setups if not place or it.source or not _defines(it)], pace, cancel, used
        )
        made += [it._replace(clock=f"{place}/{it.clock}") for it in found]
        if len(made) > MOST_POINTS:
            raise InputError(
                f"That makes {len(made)} points, and a run takes up to {MOST_POINTS}. Choose some of a stream's PMUs "
                "with ?pmu=NAME,NAME, or leave so many to a concentrator such as openPDC."
            )
    if unused := [each.name for each in settings.point if each.name not in used]:
        known = first_few([each.name for each in made], 20)
        raise InputError(f"The point {unused[0]} needs its channels, or else the name of one of these: {known}.")
    if len(made) == 1 and settings.reference not in ("", made[0].name):
        raise InputError(f"There is only one point, so {settings.reference} cannot be the reference of any.")
    return [made[0].source] if len(made) == 1 else _joined(made, settings.reference, pace)


def stored_points(
    given: Given,
    settings: Settings,
    duration_s: float | None = None,
    default_duration_s: float | None = None,
    settings_for: Callable[[Given], Settings] | None = None,
    others: Sequence[Given] = (),
) -> list[StoredSource]:
    """Points with an end, to be read at full speed. The durations apply to scenarios."""
    for text in filter(is_live, map(str, [given, *settings.together, *others])):
        raise InputError(f"{text} never ends. Record it first with: pmu monitor {text} --duration S --record FOLDER")
    found = make_points(given, settings, Pace(math.inf), settings_for, others)
    return [sources.as_stored(each, duration_s, default_duration_s) for each in found]


def for_point(settings: Settings, name: str, station: str) -> Settings:
    """What the outputs know a point by: its own folder in the history, and its name on the servers."""
    folder = settings.history.folder and str(Path(settings.history.folder) / file_name(name))
    return settings.merged({"stream": {"station": station}} | ({"history": {"folder": folder}} if folder else {}))


def has_points(text: str, settings: Settings) -> bool:
    """Whether it is anything but one record of samples. This reads only the beginning of a file."""
    kind, _, name = text.partition(":")
    if settings.point or settings.together:
        return True
    with contextlib.suppress(InputError):
        if kind.lower() == "sim" and name:
            return bool(load_scenario(name).point)
        if folder := recording_folder(text):
            return bool(load_points(folder)) or not load_manifest(folder).device.info().has_samples
        return not is_live(text) and has_phasors(Path(text).expanduser())
    return False


def _defines(setup: PointSetup) -> bool:
    return bool(setup.own.keys() & {"channels", "currents"})


def _points_of(
    given: Given,
    settings: Settings,
    setups: list[PointSetup],
    pace: Pace,
    cancel: threading.Event | None,
    used: set[str],
) -> list[_Made]:
    """Set-ups with channels take the place of the source's own points. The others amend those, by their names."""
    text = str(given)
    if (defined := [each for each in setups if _defines(each)]) and len(defined) > 1 and is_hardware(text):
        used.update(each.name for each in defined)
        return _sharing(text, settings, defined, pace)
    offers, made = _offers(given, settings, pace, cancel), []
    names = _distinct([plain_text(each.name) for each in offers], file_name, 100)
    offers = [each._replace(name=name) for each, name in zip(offers, names, strict=True)]
    if defined:
        used.update(each.name for each in defined)
        return [_defined(text, offers, settings, each) for each in defined]
    for offer in offers:
        own = [each for each in setups if each.name == offer.name or (each.source and len(offers) == 1)][:1]
        used.update(each.name for each in own)
        with _naming(offer.name * (len(offers) > 1)):
            source = offer.make(settings.merged(own[0].own) if own else settings)
        made.append(_Made(own[0].name if own else offer.name, source, offer.clock, offer.is_reference))
    return made


def _defined(text: str, offers: list[_Offer], settings: Settings, setup: PointSetup) -> _Made:
    """Where several of a source's own points have these channels, the name of one goes before them: PMU1:VA."""
    # Which of a source's currents are this point's cannot be told, and another bay's would give a wrong power.
    own: dict[str, Any] = {"channels": [], "currents": ["none"]} | setup.own
    names = [*own["channels"], *own["currents"]]
    meant = [each for each in offers if any(name.startswith(f"{each.name}:") for name in names) and len(offers) > 1]
    made, errors = [], []
    for offer in meant or [each for each in offers if each.name == setup.name] or offers:
        bare = {key: [name.removeprefix(f"{offer.name}:") for name in own[key]] for key in ("channels", "currents")}
        try:
            with _naming(setup.name):
                made.append((offer, offer.make(settings.merged(own | bare))))
        except InputError as error:
            errors.append(error)
    if not made:
        raise errors[0]
    if len(made) > 1:
        raise InputError(
            f"In {text}, several points have the channels of {setup.name}. Say which is meant, as in "
            f"{made[0][0].name}:{next(filter(None, names), 'VA')}."
        )
    return _Made(setup.name, made[0][1], made[0][0].clock)


def _sharing(text: str, settings: Settings, setups: list[PointSetup], pace: Pace) -> list[_Made]:
    sources.check_live(text, settings, *pace)
    common = sources.full_settings(text, settings)
    each_own = [common.merged({"channels": ["none"], "currents": []} | setup.own) for setup in setups]
    devices = share(lambda wanted: sources.hardware(text, common, wanted), [*map(wanted_channels, each_own)])
    return [
        _Made(setup.name, sources.with_profile(Source(text, device, own), own), "")
        for setup, own, device in zip(setups, each_own, devices, strict=True)
    ]


def _offers(given: Given, settings: Settings, pace: Pace, cancel: threading.Event | None) -> list[_Offer]:
    text = str(given)
    kind, _, name = text.partition(":")
    is_scenario = kind.lower() == "sim" and bool(name)

    def plain(whole: Given, files: Sequence[Path] = ()) -> Callable[[Settings], Source]:
        def make(own: Settings) -> Source:
            source = make_source(whole, own, *pace)
            return dataclasses.replace(source, text=text if files else source.text, files=[*source.files, *files])

        return make

    if is_remote(text):
        return _remote(text, settings, pace, cancel or threading.Event())
    scenario = given.scenario if isinstance(given, InMemory) else load_scenario(name) if is_scenario else None
    if scenario and scenario.point:
        files = [Path(name)] * (isinstance(given, str) and name not in built_in_names())
        return [
            _Offer(point, plain(InMemory.of_scenario(name, own), files), scenario.device_of(point))
            for point, own in scenario.points().items()
        ]
    if isinstance(given, str) and not (is_scenario or is_hardware(text)):
        if (folder := recording_folder(text)) and (manifest := load_points(folder)):
            return [
                _Offer(
                    each.name,
                    plain(str(folder / file_name(each.name)), [folder / "recording.json"]),
                    each.clock,
                    each.name == manifest.reference,
                )
                for each in manifest.points
            ]
        if not folder and (pmus := read_phasors(Path(text).expanduser())):
            return [
                _Offer(pmu.station or Path(text).stem, _of_stored(text, pmu, pace), str(at))
                for at, pmu in enumerate(pmus)
            ]
    own_name = name if is_hardware(text) else Path(name if is_scenario else recording_folder(text) or text).stem
    return [_Offer(own_name or text, plain(given))]


def _remote(text: str, settings: Settings, pace: Pace, cancel: threading.Event) -> list[_Offer]:
    from drivers.c37118.remote import RemotePmu, connect

    def of(pmu: RemotePmu) -> Callable[[Settings], Source]:
        return lambda own: sources.with_profile(Source(text, pmu.device(wanted_channels(own)), own), own)

    sources.check_live(text, settings, *pace)
    return [_Offer(pmu.station, of(pmu), str(at)) for at, pmu in enumerate(connect(parse_address(text), cancel))]


def _of_stored(text: str, pmu: "StoredPmu", pace: Pace) -> Callable[[Settings], Source]:
    def make(own: Settings) -> Source:
        signal = pmu.signal(wanted_channels(own))
        player = Player(signal, *pace, signal.info.first_index)
        return sources.with_profile(Source(text, player, own, files=[Path(text).expanduser()]), own)

    return make


@contextlib.contextmanager
def _naming(point: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (f"{point}: {error}" if point else str(error),)
        raise


def _joined(made: list[_Made], wanted_reference: str, pace: Pace) -> list[Source]:
    names = _distinct([plain_text(each.name) for each in made], file_name, 100)
    stations = _distinct([name.encode("ascii", "replace").decode().replace("?", "_") for name in names], _topic, 16)
    has_voltages = [
        bool(info.voltages) if (info := each.source.stated_info) else each.source.settings.channels != ("none",)
        for each in made
    ]
    usual = [name for name, each in zip(names, made, strict=True) if each.is_reference]
    usual += [name for name, has in zip(names, has_voltages, strict=True) if has]
    reference = next((name for name in names if name.casefold() == wanted_reference.casefold()), "")
    if wanted_reference and not (reference and has_voltages[names.index(reference)]):
        raise InputError(
            f"The reference {wanted_reference} is no point with voltages. There are: {first_few(usual, 20)}."
        )
    reference = reference or next(iter(usual), "")
    if pace.loop and len({_laps_of(each) for each in made}) > 1:
        raise InputError("--loop would part the times of points that are not on one device. Leave it out.")
    infos = [info for each in made if (info := each.source.stated_info) and info.start_utc_ns]
    start = CommonStart(
        min(
            ((info.start_utc_ns or 0) + round(info.first_index / info.sample_rate * 1e9) for info in infos),
            default=None,
        )
    )
    errors = {each.clock: each.source.profile.clock_error_ppm for each in reversed(made) if each.source.profile}
    for (own_name, source, clock, _), name, station, has in zip(made, names, stations, has_voltages, strict=True):
        source.point = Point(name, clock, reference * (has and name != reference), len(made), start, own_name)
        source.settings, source.clock_error_ppm = for_point(source.settings, name, station), errors.get(clock)
        source.recorded_changes = [(index, for_point(each, name, station)) for index, each in source.recorded_changes]
    return [each.source for each in made]


def _laps_of(point: _Made) -> object:
    """The same for all that begin each lap together, as those of one device or of one table do."""
    info = point.source.stated_info
    if info is None or info.has_samples:
        return point.clock
    return point.clock.rpartition("/")[0], info.start_utc_ns, info.first_index, info.sample_count, info.sample_rate


def _topic(station: str) -> str:
    """Servers make names without punctuation of it."""
    return "".join(letter if letter.isalnum() else "_" for letter in station)


def _distinct(names: list[str], form: Callable[[str], str], longest: int) -> list[str]:
    """One that would be taken for an earlier one gets a number."""
    found: dict[str, str] = {}
    for name in names:
        endings = ("", *(f"-{number}" for number in range(2, len(names) + 2)))
        options = ((name or "point")[: longest - len(ending)].strip() + ending for ending in endings)
        free = next(each for each in options if form(each).casefold() not in found)
        found[form(free).casefold()] = free
    return list(found.values())
