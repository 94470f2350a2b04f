"""A table as CSV, in which text stays text."""

import csv
import math
from pathlib import Path
from typing import Any

from drivers.captures.writers import spreadsheet_text
from drivers.plain_text import with_stray_bytes_decoded
from drivers.stored_files import replacing


def save_table(table: tuple[list[str], list[list[Any]]], path: Path) -> None:
    def cell(value: object) -> object:
        if isinstance(value, float):
            return f"{value:.10g}" if math.isfinite(value) else ""
        return spreadsheet_text(with_stray_bytes_decoded(value)) if isinstance(value, str) else value

    header, rows = table
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(map(cell, row) for row in (header, *rows))
