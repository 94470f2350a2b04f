"""How a setting is declared, and those of the hardware. They are apart from the drivers, so reading them loads none."""

from typing import Annotated, Any, Literal

from pydantic import Field

from drivers.stored_files import Table

Form = Literal["2013-float32", "1999-binary", "1999-ascii"]
"""The forms in which COMTRADE is written."""
DEFAULT_FORM: Form = "2013-float32"


def setting(default: Any, label: str, if_empty: str = "", option: str = "", hint: str = "", **limits: Any) -> Any:
    """Declares a setting, from which its field in the window and its option on the command line follow.

    `if_empty` says what an empty field means, `option` has the flag and the name of its value, and `hint` is its help.
    """
    extra: dict[str, Any] = {"if_empty": if_empty, "option": option}
    return Field(default, title=label, description=hint, json_schema_extra=extra, **limits)


class NiOptions(Table):
    range_v: float | None = setting(None, "Input range (±V)", "the widest", "--range V", "of NI inputs", gt=0)
    terminal: Literal["default", "rse", "nrse", "diff", "pseudo-diff"] = setting(
        "default", "Terminals", option="--terminal", hint="of NI inputs"
    )
    start_trigger: str | None = setting(
        None, "Start trigger", "none", "--start-trigger TERMINAL", "of NI inputs, such as /Dev1/PFI0"
    )
    input_delay_samples: float | None = setting(None, "Input delay (samples)", "from the driver", ge=0, le=1000)
    """The delay of a delta-sigma converter, for a module whose driver does not report it."""
    current_range: float | None = setting(None, "Current input range (±V or A)", "the widest", gt=0)
    current_delay_samples: float | None = setting(
        None, "Current input delay (samples)", "from the driver", ge=0, le=1000
    )
    module_delay_samples: dict[str, Annotated[float, Field(ge=0, le=1000)]] = Field(default_factory=dict)
    """The delay of any module, by its name. It goes before the other two."""


class SerialOptions(Table):
    protocol: Literal["text", "binary", "daqopen"] = setting("text", "Protocol", "", "--protocol", "of a serial board")
    baud: int = setting(115_200, "Baud", option="--baud BAUD", ge=300, le=100_000_000)
    offset_counts: float | None = setting(None, "Counts at 0 V", "mid-scale, if known")
    volts_per_count: float = setting(1.0, "Volts a count", gt=0)
    adc_bits: int | None = setting(None, "Converter bits", "unknown", ge=6, le=32)
    """Gives the `text` protocol its rails and its offset: counts run from 0 to 2^bits − 1."""
    differential: bool = setting(False, "Differential inputs")
