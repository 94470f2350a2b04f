"""A calibration profile: the errors found in a device, and how they are taken out."""

import dataclasses
from datetime import datetime
from typing import Self

from pydantic import Field, model_validator

from drivers.device import Channel, DeviceInfo, Role
from drivers.errors import InputError
from drivers.stored_files import Table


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

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.inputs:
            raise ValueError("channel is missing")
        return self

    @property
    def inputs(self) -> tuple[ChannelErrors, ...]:
        return self.channel + (self.current or ())

    def apply(self, info: DeviceInfo) -> DeviceInfo:
        """The device with its true rate, and with channels whose gain and offset give true volts and amperes."""
        channels, warnings, others = list(info.channels), list(info.warnings), list[str]()
        for role, known, unit in ((Role.VOLTAGE, self.channel, "V"), (Role.CURRENT, self.current or (), "A")):
            names = [channel.name for channel in info.having(role)]
            if role is Role.CURRENT and names and not known:
                warnings.append("The calibration profile has no currents, so they are not corrected.")
                continue
            if len(names) > len(known):
                option, what = ("--channels", "channel") if role is Role.VOLTAGE else ("--currents", "current")
                raise InputError(
                    f"The calibration profile has {len(known)} {what}(s), and {info.name} has {len(names)}. "
                    f"Calibrate all of them, or choose fewer with {option}."
                )
            by_name = {errors.name: errors for errors in known}
            is_named = all(name in by_name for name in names) and len(set(names)) == len(names)
            others += by_name if not is_named and any(by_name) else ()
            for place, column in enumerate(info.columns(role)):
                errors = by_name[names[place]] if is_named else known[place]
                channels[column] = self._corrected(channels[column], errors, unit)
        if self.device and self.device != info.name:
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
            current_floor=info.current_floor
            * (self.current[0].transformer_ratio / self.current[0].gain if self.current else 1),
        )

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
