"""How late each input is sampled: by its module's filter, and by its place in a multiplexer's scan."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from nidaqmx import constants

from drivers.choice import Chosen
from drivers.device import Role
from drivers.errors import InputError
from drivers.nidaq.options import NiOptions
from drivers.nidaq.system import device_of, module_of, optional

# NI gives 40 samples for the 9235 to 9237, and the modules that are built like them are within a few of that.
_ABOUT_FORTY = re.compile(r"92(25|27|29|3\d|42|44|46|47)")
_FORTY, _FORTY_WITHIN = 40.0, 6.0
# The 9231 has a filter of its own, whose delay is so many samples and seconds.
_9231, _9231_SAMPLES, _9231_S = "9231", 34.0, 3e-6
# Also delta-sigma, but their filters differ, or can be chosen.
_OTHER_DELTA_SIGMA = re.compile(r"92(02|18|5[0-3])")
_WITHOUT_FILTER = re.compile(r"92(01|03|05|06|15|2[0-3])")
_UNKNOWN_WITHIN = 100.0
_MAY_FILTER = (constants.ProductCategory.C_SERIES_MODULE, constants.ProductCategory.DSA, None)
_KEYS = {Role.VOLTAGE: "input_delay_samples", Role.CURRENT: "current_delay_samples"}


class _Delay(NamedTuple):
    """In samples."""

    product: str
    samples: float
    within: float = 0.0


class Delays:
    def __init__(self, task: Any, inputs: Sequence[str], chosen: Sequence[Chosen], options: NiOptions) -> None:
        self._task, self._inputs, self._chosen, self._options = task, inputs, chosen, options
        self._rate = float(task.timing.samp_clk_rate)
        self.warnings: list[str] = []
        modules = {module_of(inputs[each.column]): each.column for each in chosen}
        self._given = {name.casefold(): samples for name, samples in options.module_delay_samples.items()}
        if strangers := self._given.keys() - modules.keys():
            raise InputError(f"ni.module_delay_samples names {min(strangers)}, but no input in use is on that module.")
        self._products = {
            name: optional(lambda: device_of(name).product_type) or name  # noqa: B023
            for name in (inputs[column] for column in modules.values())
        }
        self._filters = {module: self._filter(column) for module, column in modules.items()}

    def skew_s(self, column: int) -> float:
        return self._multiplexer_lag(column) - self._filters[module_of(self._inputs[column])].samples / self._rate

    @property
    def pps_error_s(self) -> float:
        """Between the pulse and the rest. On modules of one kind, a delay that is not known cancels."""
        delays = [(role, self._filters[module_of(self._inputs[column])]) for column, role, _ in self._chosen]
        pairs = ((pulse, other) for role, pulse in delays if role is Role.PPS for _, other in delays)
        return max((pulse.within + other.within for pulse, other in pairs if pulse != other), default=0) / self._rate

    @property
    def may_alias(self) -> bool:
        """A filter shows in its delay, or in the name of a module that is known to have one."""
        return not all(
            delay.samples or _ABOUT_FORTY.search(delay.product) or _OTHER_DELTA_SIGMA.search(delay.product)
            for delay in self._filters.values()
        )

    def _multiplexer_lag(self, column: int) -> float:
        name, timing = self._inputs[column], self._task.timing
        device, place = device_of(name), sum(module_of(other) == module_of(name) for other in self._inputs[:column])
        is_simultaneous = optional(lambda: device.ai_simultaneous_sampling_supported)
        if is_simultaneous or not place:
            return 0.0
        # A C Series module must be named, even if it is alone in its task.
        if rate := optional(lambda: timing[device.name].ai_conv_rate) or optional(lambda: timing.ai_conv_rate):
            return place / float(rate)
        if is_simultaneous is not None:
            self.warnings.append(f"{device.name} does not report its multiplexer's skew. `pmu calibrate` measures it.")
        return 0.0

    def _filter(self, column: int) -> _Delay:
        name = self._inputs[column]
        product, device = self._products[name], device_of(name)
        is_delta_sigma = bool(_ABOUT_FORTY.search(product) or _OTHER_DELTA_SIGMA.search(product))
        has_none = bool(_WITHOUT_FILTER.search(product)) or optional(lambda: device.product_category) not in _MAY_FILTER
        known = self._set_for(name, has_none)
        if (known := self._reported(column) if known is None else known) is not None or has_none:
            return _Delay(product, known or 0.0)
        if _9231 in product:
            return _Delay(product, _9231_SAMPLES + _9231_S * self._rate)
        remedy = f"Take it from the data sheet, and set ni.module_delay_samples={{{device.name}=SAMPLES}}."
        if _ABOUT_FORTY.search(product):
            self.warnings.append(f"The {product} does not report its input delay, so 40 samples are assumed. {remedy}")
            return _Delay(product, _FORTY, _FORTY_WITHIN)
        if is_delta_sigma or len(set(self._products.values())) > 1:
            self.warnings.append(f"The input delay of the {product} is unknown, so angles may be far off. {remedy}")
        return _Delay(product, 0.0, _UNKNOWN_WITHIN)

    def _set_for(self, name: str, has_no_filter: bool) -> float | None:
        """A role's delay is that of its module. If it has several, those without a filter are not meant."""
        if module_of(name) in self._given:
            return self._given[module_of(name)]
        for role, key in _KEYS.items():
            modules = {module_of(self._inputs[each.column]) for each in self._chosen if each.role is role}
            is_meant = module_of(name) in modules and not (has_no_filter and len(modules) > 1)
            if is_meant and (samples := getattr(self._options, key)) is not None:
                return float(samples)
        return None

    def _reported(self, column: int) -> float | None:
        channel = channel_of(self._task, self._inputs, column)
        if optional(lambda: channel.ai_remove_filter_delay):
            return 0.0
        delay, unit = optional(lambda: channel.ai_filter_delay), optional(lambda: channel.ai_filter_delay_units)
        factors = {constants.DigitalWidthUnits.SECONDS: self._rate, constants.DigitalWidthUnits.SAMPLE_CLOCK_PERIODS: 1}
        return float(delay) * factors[unit] if delay and unit in factors else None


def channel_of(task: Any, inputs: Sequence[str], column: int) -> Any:
    return task.ai_channels[inputs[column]] if len(inputs) > 1 else task.ai_channels.all
