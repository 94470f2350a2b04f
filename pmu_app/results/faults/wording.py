"""A fault in words: its facts for the engineer, and a few plain sentences for anyone."""

import itertools
from collections.abc import Iterator, Sequence

from pmu_app.measurement.faults.fault import FORWARD, REVERSE, Hint
from pmu_app.results import formatting
from pmu_app.results.faults.account import Account

Fact = tuple[str, str]
"""A label and its text."""
_DIRECTIONS = {FORWARD: "forward", REVERSE: "reverse"}
_MOST_STATUS_CHANGES = 12
_SECOND = "That is its first stage. The later one differs, and may be a second fault at another place."


def facts(account: Account, unit: str, most_changes: int = _MOST_STATUS_CHANGES) -> Iterator[Fact]:
    fault, (location, note) = account.fault, account.placing
    start = f"from {fault.inception:.4f} s" if fault.before else "from the record's first cycle or before"
    if fault.clearing is None:
        end = "and not cleared in what was measured"
    elif not fault.is_clearing_seen:
        end = f"and followed to {fault.clearing:.3f} s without seeing its end"
    else:
        end = f"to {fault.clearing:.4f} s" + f": {_length(account)}" * bool(fault.before)
    onto = (
        ", on the reclosure"
        if account.follows_reclosure
        else ", on closing" * bool(fault.before and not fault.was_live)
    )
    yield "Fault", f"{fault.type}, {_DIRECTIONS.get(fault.direction, 'direction unknown')}{onto}, {start} {end}"
    if fault.is_beyond_transformer:
        yield "", "Nothing flows to earth here, so it lies beyond a transformer, where its type may differ."
    if fault.type_by_voltages:
        yield "", f"The voltages show {fault.type_by_voltages}. Check which phase each current belongs to."
    for time, kind, direction in fault.evolution:
        turned = f", {direction}" * (direction != fault.direction and direction in _DIRECTIONS)
        yield "Evolves", f"to {kind}{turned}{',' * bool(turned)} at about {time:.2f} s"
    rms, peak, before = (
        formatting.briefly(value and value * account.to_primary, unit)
        for value in (fault.current_rms, fault.current_peak, fault.current_before)
    )
    side = " primary" * (account.to_primary != 1)
    yield (
        "Current",
        f"{'at least ' * bool(fault.saturation)}{rms}{side} in the fundamental, {peak} peak"
        + (f", {before} before" * bool(fault.before)),
    )
    if fault.time_constant:
        yield "Offset", f"decays with a time constant of {formatting.duration(fault.time_constant)}"
    if fault.saturation:
        marks = ", ".join(f"{phase} from {start:.3f} to {end:.3f} s" for phase, start, end in fault.saturation[:4])
        yield "Saturated", f"or clipped: {marks}"
    if location:
        place = formatting.number_within(location.km, location.bound_km, 2)
        yield "Distance", f"{place.value} {place.bound} km of {account.line_km:g} km, from {location.method}"
    if note and account.line_km:
        yield ("", sentence(note)) if location else ("Distance", f"not given, because {note}")
    if fault.may_be_two and not location:
        yield "", _SECOND
    for is_open, group in itertools.groupby(account.poles, lambda change: change.is_open):
        poles = ", ".join(f"{each.phase} {_after(account, each.time)}" for each in group)
        yield "Opens" if is_open else "Recloses", poles
    if account.dead_time:
        yield "Dead time", formatting.duration(account.dead_time)
    for number, (time, name, value) in enumerate(account.status_changes[:most_changes]):
        yield "Status" * (not number), f"{name} {'on' if value else 'off'} {_after(account, time)}"
    if (more := len(account.status_changes) - most_changes) > 0:
        yield "", f"and {more} more"


def describe_hint(hint: Hint) -> str:
    other = ", or a large load" * (hint.type == "ABC")
    return f"the sag from {hint.sag_start:.3f} s looks like a fault {hint.type}{other}, by the voltages alone"


def plain_story(accounts: Sequence[Account], unit: str, lowest_pu: float | None) -> list[str]:
    """Of the first fault: what it was, where, how it ended, and what followed."""
    account, fault = accounts[0], accounts[0].fault
    when = (
        f"At {formatting.utc_to_the_millisecond(account.utc_ns)}"
        if account.utc_ns
        else f"{fault.inception:.3f} s into the record"
    )
    spread = "".join(f", which spread to one {_in_words(each.type)}" for each in fault.evolution[-1:])
    rms = "at least " * bool(fault.saturation) + formatting.briefly(fault.current_rms * account.to_primary, unit)
    fell = (
        f", and the voltage here fell to {100 * lowest_pu:.0f} %" if lowest_pu is not None and lowest_pu < 0.98 else ""
    )
    when = when if fault.before else "When the record began"
    kind = "beyond a transformer" if fault.is_beyond_transformer else _in_words(fault.type) + spread
    return [
        f"{when}, there was a short circuit {kind}.",
        # A fault that is still there at the reclosure is in the same place.
        _where(accounts[account.is_followed_by_fault and not account.placing.location]),
        *[_SECOND] * (fault.may_be_two and not account.placing.location),
        f"It drew {rms}{fell}{_how_it_ended(account)}.",
        *filter(None, [_what_followed(accounts)]),
    ]


def _in_words(fault_type: str) -> str:
    phases = fault_type.rstrip("G")
    if len(phases) == 1:
        return f"from phase {phases} to earth" if "G" in fault_type else f"on phase {phases}"
    earth = ", and to earth" * ("G" in fault_type)
    return "between all three phases" if len(phases) == 3 else f"between phases {phases[0]} and {phases[1]}{earth}"


def _where(account: Account) -> str:
    if location := account.placing.location:
        low, high = max(location.km - location.bound_km, 0), min(location.km + location.bound_km, account.line_km or 0)
        digits = 0 if location.bound_km >= 2 else 1 if location.bound_km >= 0.2 else 2
        return (
            f"It was about {location.km:.{digits}f} km from here along the {account.line_km:g} km line, "
            f"and should be sought between {low:.{digits}f} and {high:.{digits}f} km."
        )
    return {
        FORWARD: "It was on the measured circuit or beyond it, and its distance is not known.",
        REVERSE: "By the currents' direction, it was behind this measuring point, and not on the measured circuit.",
    }.get(account.fault.direction, "The record does not show on which side of this measuring point it was.")


def _how_it_ended(account: Account) -> str:
    fault = account.fault
    if fault.clearing is None or not fault.is_clearing_seen:
        return "; the record does not show its end"
    return f"; it was over after {formatting.duration(fault.clearing - fault.inception)}" * bool(fault.before)


def _what_followed(accounts: Sequence[Account]) -> str:
    account, later = accounts[0], len(accounts) - 1 - accounts[0].is_followed_by_fault
    opened = sorted({each.phase for each in account.poles if each.is_open and each.time < (account.reclosure or 1e300)})
    which = (
        "The circuit was" if len(opened) == 3 else f"Phase {opened[0]} was" if len(opened) == 1 else "Two phases were"
    )
    parts = []
    if account.dead_time:
        result = "but the fault was still there" if account.is_followed_by_fault else "with no new fault at once"
        parts.append(f"{which} switched off, and on again after {formatting.duration(account.dead_time)}, {result}")
    elif opened:
        parts.append(f"{which} switched off, and no reclosure was seen")
    parts += [f"{later} more fault{'s' * (later > 1)} followed"] * (later > 0)
    return sentence("; ".join(parts)) if parts else ""


def _length(account: Account) -> str:
    seconds = (account.fault.clearing or 0.0) - account.fault.inception
    return f"{formatting.duration(seconds)}, {seconds * account.fault.frequency:.1f} cycles"


def _after(account: Account, time: float) -> str:
    seconds = time - account.fault.inception
    if not account.fault.before:
        return f"at {time:.3f} s"
    return f"{'after' if seconds >= 0 else 'before it by'} {formatting.duration(abs(seconds))}"


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
