"""A calibration profile: the errors found in a device, and how they are taken out."""

import dataclasses
from datetime import datetime

from pydantic import Field

from drivers.device import DeviceInfo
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
    channel: tuple[ChannelErrors, ...] = Field(min_length=1, max_length=3)

    def apply(self, info: DeviceInfo) -> DeviceInfo:
        """The device with its true rate, and with channels whose gain and offset give true volts."""
        if len(info.phases) > len(self.channel):
            raise InputError(
                f"The calibration profile has {len(self.channel)} channel(s), and {info.name} has "
                f"{len(info.phases)}. Calibrate all of them, or choose fewer with --channels."
            )
        names = [channel.name for channel in info.phases]
        by_name = {errors.name: errors for errors in self.channel}
        is_named = all(name in by_name for name in names) and len(set(names)) == len(names)
        channels = list(info.channels)
        for place, channel in enumerate(info.phases):
            errors = by_name[channel.name] if is_named else self.channel[place]
            gain = errors.transformer_ratio / errors.gain
            lead_s = errors.skew_us * 1e-6 + errors.transformer_phase_error / 360 / self.frequency
            channels[place] = dataclasses.replace(
                channel,
                unit="V",
                gain=channel.gain * gain,
                offset=(channel.offset - errors.offset) * gain,
                skew_s=channel.skew_s + lead_s,
            )
        warnings = list(info.warnings)
        if self.device and self.device != info.name:
            warnings.append(f"The calibration profile was made for another device: {self.device}, not {info.name}.")
        elif not is_named and any(by_name):
            warnings.append(f"The calibration profile was made for other channels: {', '.join(by_name)}.")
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
        )
