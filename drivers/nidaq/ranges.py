"""Puts the inputs into a task, each with the kind and the range that its own module has."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import nidaqmx
from nidaqmx import constants

from drivers.choice import Chosen
from drivers.device import Role
from drivers.errors import InputError
from drivers.nidaq.system import device_of, optional
from drivers.options import NiOptions

_USUAL_RANGE_V = 10.0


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
    widest = max(optional(lambda: device.ai_voltage_rngs) or [0.0])
    given = options.current_range if role is Role.CURRENT else options.range_v
    # The voltages' range may be more than the module of a PPS, or of an unused input, can take.
    if given and widest and role in (Role.PPS, None):
        given = min(given, widest)
    return Span("V", given or widest or _USUAL_RANGE_V)
