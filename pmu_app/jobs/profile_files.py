"""The profiles that a calibration reads and replaces."""

import contextlib
import shutil
from collections.abc import Callable
from pathlib import Path

from calibration.profile import Profile
from drivers.device import DeviceInfo
from drivers.errors import InputError, file_errors
from drivers.stored_files import is_stream, load_toml, save_toml
from pmu_app.settings.model import Settings


def profile_in_use(
    settings: Settings, is_needed: bool, output: Path | None, warn: Callable[[str], None]
) -> Profile | None:
    """The settings may name the profile that is yet to be made, or one that a new one is to mend."""
    if not settings.calibration:
        return None
    path = Path(settings.calibration).expanduser()
    try:
        return load_toml(Profile, path)
    except InputError as error:
        if is_needed:
            raise
        if path.exists() or not (output and path.resolve() == output.resolve()):
            warn(f"{error} The device is taken as found without a profile.")
        return None


def profile_at(path: Path | None) -> Profile | None:
    with contextlib.suppress(InputError):
        return load_toml(Profile, path) if path and not is_stream(path) else None
    return None


def _keeps(new: Profile, old: Profile | None) -> bool:
    """Whether it has the old one's result among its earlier ones, and all its inputs with their transformers."""

    def inputs(profile: Profile) -> set[tuple[str, float, float]]:
        return {(each.name, each.transformer_ratio, each.transformer_phase_error) for each in profile.inputs}

    return old is not None and old.results[-1] in (new.earlier or ()) and inputs(old) <= inputs(new)


def if_it_fits(
    profile: Profile | None, info: DeviceInfo, is_needed: bool, warn: Callable[[str], None]
) -> Profile | None:
    """One with too few channels is no reason not to make a new one."""
    try:
        if profile:
            profile.apply(info)
    except InputError:
        if is_needed:
            raise
        warn(f"The profile in use lacks inputs of {info.name}, which is taken as found without it.")
        return None
    return profile


def save_profile(profile: Profile, path: Path, warn: Callable[[str], None]) -> None:
    """What it would replace and not keep is saved beside it."""
    if not is_stream(path) and path.is_file() and path.stat().st_size and not _keeps(profile, profile_at(path)):
        with file_errors("write", spare := path.with_name(f"{path.name}.bak")):
            shutil.copyfile(path, spare)
        warn(f"{path} had what the new profile lacks, such as other inputs or ratios. It is now {spare}.")
    save_toml(profile, path)
