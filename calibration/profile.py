"""A calibration profile: the errors found in a device, and how they are taken out."""

import dataclasses
import math
from datetime import UTC, datetime, timedelta
from typing import Self

from pydantic import Field, model_validator

from drivers.device import Calibrated, Channel, DeviceInfo, Role
from drivers.errors import InputError
from drivers.stored_files import Table

MOST_EARLIER = 100
_USUAL_DAYS = 365


class ChannelErrors(Table):
    """The channel reads `gain * input + offset`, with the input as it is `skew_us` later."""

    name: str = ""
    gain: float = Field(default=1.0, gt=0)
    offset: float = 0.0
    skew_us: float = Field(default=0.0, ge=-1e4, le=1e4)
    gain_uncertainty: float | None = Field(default=None, ge=0)
    offset_uncertainty: float | None = Field(default=None, ge=0)
    skew_uncertainty_us: float | None = Field(default=None, ge=0)
    transformer_ratio: float = Field(default=1.0, gt=0)
    transformer_phase_error: float = Field(default=0.0, ge=-30, le=30)
    """Degrees at `Profile.frequency`, positive when the secondary leads."""


class Earlier(Table):
    """The result of an earlier calibration of the same device."""

    date: datetime | None = None
    reference: str = ""
    clock_error_ppm: float | None = None
    input: tuple[ChannelErrors, ...] = Field(max_length=6)


class Profile(Table):
    device: str = ""
    date: datetime | None = None
    sample_rate: float = Field(gt=0)
    reference: str = ""
    frequency: float = Field(default=50.0, ge=10, le=1000)
    clock_error_ppm: float = Field(default=0.0, ge=-5e4, le=5e4)
    """Positive when the device samples faster than it says."""
    clock_uncertainty_ppm: float | None = Field(default=None, ge=0)
    channel: tuple[ChannelErrors, ...] = Field(default=(), max_length=3)
    current: tuple[ChannelErrors, ...] | None = Field(default=None, min_length=1, max_length=3)
    """The current inputs. Their transformer is the probe, whose ratio is in amperes for a volt."""
    valid_days: int | None = Field(default=None, ge=1, le=36_500)
    earlier: tuple[Earlier, ...] | None = Field(default=None, max_length=MOST_EARLIER)
    """The oldest comes first."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.inputs:
            raise ValueError("channel is missing")
        return self

    @property
    def inputs(self) -> tuple[ChannelErrors, ...]:
        return self.channel + (self.current or ())

    @property
    def results(self) -> tuple[Earlier, ...]:
        """The earlier ones, and its own."""
        clock = None if self.clock_uncertainty_ppm is None else self.clock_error_ppm
        own = Earlier(date=self.date, reference=self.reference, clock_error_ppm=clock, input=self.inputs)
        return (*(self.earlier or ()), own)

    def overdue(self, now: datetime) -> str:
        """A warning, or nothing."""
        if self.date is None:
            return ""
        made, days = self.date.replace(tzinfo=self.date.tzinfo or UTC), self.valid_days or _USUAL_DAYS
        if now - made <= timedelta(days):
            return ""
        return (
            f"The calibration profile is of {made:%Y-%m-%d}, and was due on {made + timedelta(days):%Y-%m-%d}. "
            "Calibrate again."
        )

    def errors_of(self, info: DeviceInfo, role: Role) -> list[ChannelErrors]:
        """For each of the device's channels with this role: by their names, or else in their order."""
        known = self.channel if role is Role.VOLTAGE else self.current or ()
        names, by_name = [channel.name for channel in info.having(role)], {errors.name: errors for errors in known}
        if role is Role.CURRENT and not known:
            return []
        if len(names) > len(known):
            option, what = ("--channels", "channel") if role is Role.VOLTAGE else ("--currents", "current")
            raise InputError(
                f"The calibration profile has {len(known)} {what}(s), and {info.name} has {len(names)}. "
                f"Calibrate all of them, or choose fewer with {option}."
            )
        is_named = all(name in by_name for name in names) and len(set(names)) == len(names)
        return [by_name[name] for name in names] if is_named else list(known[: len(names)])

    def apply(self, info: DeviceInfo) -> DeviceInfo:
        """The device with its true rate, and with channels whose gain and offset give true volts and amperes."""
        channels, warnings, others = list(info.channels), list(info.warnings), list[str]()
        uncertainties = []
        for role, unit in ((Role.VOLTAGE, "V"), (Role.CURRENT, "A")):
            found = self.errors_of(info, role)
            if info.having(role) and not found:
                warnings.append("The calibration profile has no currents, so they are not corrected.")
            if any(
                errors.name not in ("", channels[at].name)
                for errors, at in zip(found, info.columns(role), strict=False)
            ):
                others += [errors.name for errors in found]
            for errors, column in zip(found, info.columns(role), strict=False):
                channels[column] = self._corrected(channels[column], errors, unit)
            uncertainties.append(max(map(self._tve_percent, found), key=_unknown_first, default=math.nan))
        clock = math.nan if self.clock_uncertainty_ppm is None else self.clock_uncertainty_ppm
        # NI's channels are named after their device, and its source's name changes with a spare input for the PPS.
        is_known_by_channels = not others and all("/" in each.name for each in self.inputs)
        if self.device and self.device != info.name and not is_known_by_channels:
            warnings.append(f"The calibration profile was made for another device: {self.device}, not {info.name}.")
        elif others:
            warnings.append(f"The calibration profile was made for other channels: {', '.join(others)}.")
        if abs(self.sample_rate / info.sample_rate - 1) > 1e-4:
            warnings.append(
                f"The calibration profile was made at another sample rate: {self.sample_rate:.7g} S/s, "
                f"not {info.sample_rate:.7g}. Skew often depends on it."
            )
        return dataclasses.replace(
            info,
            channels=tuple(channels),
            sample_rate=info.sample_rate * (1 + self.clock_error_ppm * 1e-6),
            warnings=tuple(warnings),
            calibrated=Calibrated(self.frequency, uncertainties[0], uncertainties[1], clock),
            current_floor=info.current_floor
            * (self.current[0].transformer_ratio / self.current[0].gain if self.current else 1),
        )

    def _tve_percent(self, errors: ChannelErrors) -> float:
        if errors.gain_uncertainty is None:
            return math.nan
        turned = 2e-6 * math.pi * self.frequency * (errors.skew_uncertainty_us or 0.0)
        return 100 * math.hypot(errors.gain_uncertainty / errors.gain, turned)

    def _corrected(self, channel: Channel, errors: ChannelErrors, unit: str) -> Channel:
        gain = errors.transformer_ratio / errors.gain
        lead_s = errors.skew_us * 1e-6 + errors.transformer_phase_error / 360 / self.frequency
        return dataclasses.replace(
            channel,
            unit=unit,
            gain=channel.gain * gain,
            offset=(channel.offset - errors.offset) * gain,
            skew_s=channel.skew_s + lead_s,
        )


def _unknown_first(value: float) -> float:
    return math.inf if math.isnan(value) else value
