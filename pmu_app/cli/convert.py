"""`pmu convert`"""

import dataclasses
import sys
from argparse import Namespace
from collections.abc import Iterator

from drivers.captures.capture import Capture
from drivers.captures.writers import output_files, write_capture
from drivers.device import Block
from pmu_app.cli import console
from pmu_app.cli.options import settings_from
from pmu_app.engine.problems import printable
from pmu_app.engine.sources import StoredSource, stored_source
from pmu_app.outputs.paths import check_outputs
from pmu_app.results import formatting


def run(arguments: Namespace) -> int:
    save(stored_source(arguments.capture, settings_from(arguments, arguments.capture)), arguments)
    return console.DONE


def save(stored: StoredSource, arguments: Namespace) -> None:
    source, signal = stored
    files = output_files(arguments.out, arguments.comtrade)
    check_outputs(files, [*source.files, arguments.config])
    info = source.corrected(signal.info)
    notes = list(info.notes)
    whole_rate = round(info.sample_rate)
    if files[0].suffix.lower() == ".wav" and isinstance(signal, Capture) and info.sample_rate != whole_rate:
        signal = signal.at_rate(signal.info.sample_rate * whole_rate / info.sample_rate)
        info = source.corrected(signal.info)
        notes.append(f"WAV needs a whole sample rate, so the samples are interpolated to {whole_rate} S/s.")
    skipped_ns = round(info.first_index / info.sample_rate * 1e9)
    first_index, count = info.first_index, (info.sample_count or 0) - info.first_index
    info = dataclasses.replace(
        info,
        nominal_frequency=source.settings.nominal_frequency
        or info.nominal_frequency
        or (signal.system_frequency if isinstance(signal, Capture) else None),
        start_utc_ns=info.start_utc_ns and info.start_utc_ns + skipped_ns,
    )
    if timing := stored.measured_timing():
        rate, start_ns = timing
        if files[0].suffix.lower() != ".wav":
            info = dataclasses.replace(info, sample_rate=rate, start_utc_ns=start_ns)
        elif rate != info.sample_rate:
            notes.append(f"WAV needs a whole sample rate, so it cannot state the measured one, {rate:.8g} S/s.")
    with console.interruptible(), console.progress_bar() as advance:

        def blocks() -> Iterator[Block]:
            for block in signal.blocks(first_index):
                if sys.stderr.isatty():
                    advance(files[0].name, block.end_index - first_index, count)
                yield block._replace(first_index=block.first_index - first_index)

        notes += write_capture(arguments.out, info, blocks(), arguments.comtrade)
    for text in (*notes, *info.warnings):
        console.say(text, text in info.warnings)
    written = " and ".join(map(str, files))
    seconds = count / info.sample_rate
    print(
        printable(
            f"Wrote {written}: {formatting.describe_channels(info)}, {seconds:.6g} s at {info.sample_rate:.7g} S/s."
        )
    )
