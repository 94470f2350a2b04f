"""Puts the inputs into a task, with a kind, a range and a rate that their own modules have."""

import collections
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import nidaqmx
from nidaqmx import constants

from drivers.choice import Chosen
from drivers.device import Role
from drivers.errors import InputError
from drivers.nidaq.options import NiOptions
from drivers.nidaq.system import device_of, module_of, optional

_USUAL_RANGE_V, _USUAL_RATE = 10.0, 6400.0


class Span(NamedTuple):
    unit: str
    limit: float


def add_inputs(task: Any, inputs: Sequence[str], chosen: Sequence[Chosen], options: NiOptions) -> list[Span]:
    roles = {column: role for column, role, _ in chosen}
    spans = [_span(name, roles.get(column), options) for column, name in enumerate(inputs)]
    terminal = constants.TerminalConfiguration[options.terminal.upper().replace("-", "_")]
    for (unit, limit), alike in itertools.groupby(zip(inputs, spans, strict=True), lambda pair: pair[1]):
        names = nidaqmx.utils.flatten_channel_string([name for name, _ in alike])
        if unit == "A":
            task.ai_channels.add_ai_current_chan(names, min_val=-limit, max_val=limit)
        else:
            task.ai_channels.add_ai_voltage_chan(names, terminal_config=terminal, min_val=-limit, max_val=limit)
    return spans


def choose_rate(inputs: Sequence[str], given: float | None) -> float:
    """A multiplexer shares its rate among its inputs."""
    rate, counts = given or _USUAL_RATE, collections.Counter(map(module_of, inputs))
    for name in {module_of(name): name for name in inputs}.values():
        device, count = device_of(name), counts[module_of(name)]
        most = optional(lambda: device.ai_max_multi_chan_rate if count > 1 else device.ai_max_single_chan_rate)  # noqa: B023
        if most and optional(lambda: device.ai_simultaneous_sampling_supported) is False:  # noqa: B023
            most /= count
        if most and given and given > most * 1.001:
            raise InputError(f"{device.name} samples {count} input(s) at up to {most:.0f} S/s. Lower --sample-rate.")
        if most and not given and rate > most:
            rate = most // 100 * 100 or most
    return rate


def _is_differential(name: str, options: NiOptions) -> bool:
    if options.terminal != "default":
        return options.terminal == "diff"
    choices = optional(lambda: nidaqmx.system.PhysicalChannel(name).ai_term_cfgs) or []
    return constants.TerminalConfiguration.DIFF in choices


def _span(name: str, role: Role | None, options: NiOptions) -> Span:
    device = device_of(name)
    # A voltage input lists current too, which it can measure across a shunt.
    kinds = optional(lambda: device.ai_meas_types) or []
    if constants.UsageTypeAI.CURRENT in kinds and constants.UsageTypeAI.VOLTAGE not in kinds:
        if role not in (Role.CURRENT, None):
            raise InputError(f"{name} measures current. Name it with --currents, and the voltages with --channels.")
        limit = options.current_range or max(optional(lambda: device.ai_current_rngs) or [0.0])
        if not limit:
            raise InputError(f"{name} does not report its range. Set ni.current_range, in amperes.")
        return Span("A", limit)
    ranges = optional(lambda: device.ai_voltage_rngs) or [0.0]
    widest = max(ranges)
    # A USB-6008 or 6009 lists ±20 V, which is ±10 V on each pin of a pair.
    if widest == 2 * _USUAL_RANGE_V and _USUAL_RANGE_V in ranges and not _is_differential(name, options):
        widest = _USUAL_RANGE_V
    given = options.current_range if role is Role.CURRENT else options.range_v
    # The voltages' range may be more than the module of a PPS, or of an unused input, can take.
    if given and widest and role in (Role.PPS, None):
        given = min(given, widest)
    return Span("V", given or widest or _USUAL_RANGE_V)
