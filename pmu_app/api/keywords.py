"""From a call's keywords to settings, paths and numbers."""

import contextlib
import math
import os
from collections.abc import Iterator, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from drivers.errors import InputError
from estimators import registry
from pmu_app.measurement.estimation import estimator_errors
from pmu_app.settings.files import given_settings
from pmu_app.settings.model import Settings

PathLike = str | os.PathLike[str]


@contextlib.contextmanager
def settings_of(source: object, keywords: Mapping[str, Any]) -> Iterator[Settings]:
    """`config` among the keywords names a settings file. A user's estimator has its name within the block."""
    given = {key: value for key, value in keywords.items() if value is not None}
    config, method = as_path(given.pop("config", None)), given.pop("estimator", None)
    # A tuning goes to the estimator as it is, but the settings can carry only plain values.
    given = plain(given)
    if isinstance(given.get("history"), str):
        given["history"] = {"folder": given["history"]}
    with contextlib.ExitStack() as stack:
        if method is not None:
            with estimator_errors():
                given["estimator"] = stack.enter_context(registry.named(plain(method)))
        settings = given_settings(config, str(source), given, "Keywords")
        try:
            settings.given()
        except ValueError:
            raise InputError("A tuning must be a number, a text or a list. Put anything else into your code.") from None
        yield settings.settings()


def plain(value: Any) -> Any:
    """With Python's own types for NumPy's, and with paths as text."""
    if isinstance(value, Mapping):
        return {key: plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(inner) for inner in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if type(value).__module__ == "numpy" else value


def as_path(given: PathLike | None) -> Path | None:
    if given is not None and not (isinstance(given, str | os.PathLike) and os.fspath(given).strip()):
        raise InputError(f"{given!r} is not a path.")
    return None if given is None else Path(given).expanduser()


def positive(name: str, value: float | None) -> float | None:
    if value is not None and (isinstance(value, bool) or not isinstance(value, Real) or not 0 < value < math.inf):
        raise InputError(f"{name} is {value!r}, but it must be a positive number.")
    return None if value is None else float(value)


def whole(name: str, value: int, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= value <= most:
        allowed = f"{least} or more" if math.isinf(most) else f"from {least} to {most}"
        raise InputError(f"{name} is {value!r}, but it must be a whole number, {allowed}.")
    return int(value)
