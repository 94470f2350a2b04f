"""The options of NI inputs."""

from typing import Annotated, Literal

from pydantic import Field

from drivers.driver import Options
from drivers.options import setting


class NiOptions(Options):
    range_v: float | None = setting(None, "Input range (±V)", "the widest", "--range V", "the range of NI inputs", gt=0)
    terminal: Literal["default", "rse", "nrse", "diff", "pseudo-diff"] = setting(
        "default", "Terminals", option="--terminal", hint="how NI inputs are wired"
    )
    start_trigger: str | None = setting(
        None,
        "Start trigger",
        "none",
        "--start-trigger TERMINAL",
        "a digital edge that starts NI inputs, such as /Dev1/PFI0",
    )
    input_delay_samples: float | None = setting(None, "Input delay (samples)", "from the driver", ge=0, le=1000)
    """The delay of a delta-sigma converter, for a module whose driver does not report it."""
    current_range: float | None = setting(None, "Current input range (±V or A)", "the widest", gt=0)
    current_delay_samples: float | None = setting(
        None, "Current input delay (samples)", "from the driver", ge=0, le=1000
    )
    module_delay_samples: dict[str, Annotated[float, Field(ge=0, le=1000)]] = Field(default_factory=dict)
    """The delay of any module, by its name. It goes before the other two."""
