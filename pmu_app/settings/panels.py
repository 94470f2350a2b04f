"""What the user has chosen in each panel of the window."""

from typing import Any, Literal

from pydantic import Field

from drivers.stored_files import Table


class ScopeOptions(Table):
    width_s: float = Field(default=0.05, ge=1e-4, le=5)
    trigger: Literal["rising", "falling", "event"] = "rising"
    channel: str = ""
    """That of the edge. Without one, the strongest."""
    level: float = 0.0
    hidden: tuple[str, ...] = ()


class PanelOptions(Table):
    """Each kind of panel heeds some of these."""

    quantities: tuple[str, ...] | None = Field(default=None, max_length=60)
    """The keys of a trend's or the tiles' columns. Without them, the panel shows its own."""
    ranges: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """The fixed ranges, by the titles of their plots, in units without a prefix."""
    mean_s: float = Field(default=0.0, ge=0, le=10)
    against_va: bool = False
    scope: ScopeOptions = Field(default_factory=ScopeOptions)
    channel: str = ""
    length_s: float = Field(default=1.0, ge=0.1, le=5)
    """These two are the spectrum's."""
    is_logarithmic: bool = False
    compared: tuple[dict[str, Any], ...] = Field(default=(), max_length=4)
    """Each has the name of an `estimator`, and its tuning beside that."""
    stretch_s: float = Field(default=20.0, ge=1, le=3600)
    """Of the modes or the spectrogram, which keep their quantity under `channel`."""
