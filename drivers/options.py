"""How a setting is declared."""

from typing import Any, Literal

from pydantic import Field

Form = Literal["2013-float32", "1999-binary", "1999-ascii"]
"""The forms in which COMTRADE is written."""
DEFAULT_FORM: Form = "2013-float32"


def setting(default: Any, label: str, if_empty: str = "", option: str = "", hint: str = "", **limits: Any) -> Any:
    """Declares a setting, from which its field in the window and its option on the command line follow.

    `if_empty` says what an empty field means, `option` has the flag and the name of its value, and `hint` is its help.
    """
    extra: dict[str, Any] = {"if_empty": if_empty, "option": option}
    return Field(default, title=label, description=hint, json_schema_extra=extra, **limits)
