"""Writes PQDIF as IEEE 1159.3 describes it. The tags are named as in the standard's C header."""

import struct
import uuid
import zlib
from pathlib import Path

import numpy as np

TAGS = {
    "RecContainer": "89738606-f1c3", "RecDataSource": "89738619-f1c3", "RecMonitorSettings": "b48d858c-f5f5",
    "RecObservation": "8973861a-f1c3", "CompressionStyleID": "8973861b-f1c3", "CompressionAlgorithmID": "8973861c-f1c3",
    "NameDS": "b48d8587-f5f5", "ChannelDefns": "b48d858d-f5f5", "OneChannelDefn": "b48d858e-f5f5",
    "ChannelName": "b48d8590-f5f5", "PhaseID": "b48d8591-f5f5", "QuantityTypeID": "b48d8592-f5f5",
    "QuantityMeasuredID": "c690e872-f755", "SeriesDefns": "b48d8598-f5f5", "OneSeriesDefn": "b48d859a-f5f5",
    "QuantityUnitsID": "b48d859b-f5f5", "ValueTypeID": "b48d859c-f5f5", "StorageMethodID": "b48d85a1-f5f5",
    "UseTransducer": "62f28181-f9c4", "ChannelSettingsArray": "62f28182-f9c4", "OneChannelSetting": "3d786f9a-f76e",
    "XDSystemSideRatio": "62f2818a-f9c4", "XDMonitorSideRatio": "62f2818b-f9c4", "ObservationName": "3d786f8a-f76e",
    "TimeStart": "3d786f8c-f76e", "ChannelInstances": "3d786f91-f76e", "OneChannelInst": "3d786f92-f76e",
    "ChannelDefnIdx": "b48d858f-f5f5", "SeriesInstances": "3d786f93-f76e", "OneSeriesInstance": "3d786f94-f76e",
    "SeriesScale": "3d786f96-f76e", "SeriesOffset": "3d786f97-f76e", "SeriesValues": "3d786f99-f76e",
    "SeriesShareChannelIdx": "8973861f-f1c3", "SeriesShareSeriesIdx": "89738620-f1c3",
    "QT_WAVEFORM": "67f6af80-f753", "QT_VALUELOG": "67f6af82-f753", "TIME": "c690e862-f755", "VAL": "67f6af97-f753",
}  # fmt: skip
SIGNATURE = uuid.UUID("4a111440-e49f-11cf-9900-505144494600")
# 1 January 2024 is day 45292 of a spreadsheet.
START = struct.pack("<Id", 45_292, 3600.25)
START_NS = 1_704_070_800_250_000_000


def guid(name):
    return uuid.UUID(f"{TAGS[name]}-11cf-9d89-0080c72e70a3")


def _collection(body, elements):
    """Appends it to the body. A list of pairs is a collection, and an array or a text a vector."""
    start = len(body)
    body += struct.pack("<i", len(elements)) + bytes(28 * len(elements))
    for at, (name, value) in enumerate(elements):
        link = struct.pack("<ii", len(body), 0)
        if isinstance(value, list):
            kinds = (1, 0, 0)
            _collection(body, value)
        elif isinstance(value, int | float):
            kinds, link = (
                ((2, 32, 1), struct.pack("<I4x", value))
                if isinstance(value, int)
                else ((2, 41, 1), struct.pack("<d", value))
            )
        elif isinstance(value, uuid.UUID | bytes):
            kinds = (2, 50 if isinstance(value, bytes) else 60, 0)
            body += value if isinstance(value, bytes) else value.bytes_le
        else:
            array = np.frombuffer(value.encode() + b"\0", "u1") if isinstance(value, str) else value
            kinds = (3, {"uint8": 10, "int16": 21, "float32": 40, "float64": 41}[array.dtype.name], 0)
            body += struct.pack("<i", len(array)) + array.tobytes() + bytes(-array.nbytes % 4)
        body[start + 4 + 28 * at : start + 32 + 28 * at] = guid(name).bytes_le + bytes([*kinds, 0]) + link
    return body


def channel(name, phase, values, rate=None, is_current=False, kind="QT_WAVEFORM", start=0.0):
    """Its definition, and its two series. The values are stored as scaled counts. With no rate it shares its times."""

    def series(value_type, unit, method):
        return "OneSeriesDefn", [
            ("ValueTypeID", guid(value_type)),
            ("QuantityUnitsID", unit),
            ("StorageMethodID", method),
        ]

    definition = [
        ("ChannelName", name), ("PhaseID", phase), ("QuantityMeasuredID", 1 + is_current),
        ("QuantityTypeID", guid(kind)), ("SeriesDefns", [series("TIME", 2, 4), series("VAL", 6 + is_current, 3)]),
    ]  # fmt: skip
    step = float(np.abs(values).max() / 30_000)
    shared = [("SeriesShareChannelIdx", 0), ("SeriesShareSeriesIdx", 0)]
    clock = [("SeriesValues", np.array([1, len(values), 1 / rate])), ("SeriesOffset", start)] if rate else shared
    counts = [
        ("SeriesValues", np.rint(values / step - 7).astype("<i2")),
        ("SeriesScale", step),
        ("SeriesOffset", 7 * step),
    ]
    return definition, [("OneSeriesInstance", clock), ("OneSeriesInstance", counts)]


def write(path, observations, is_packed=True, ratio=None):
    """Each observation is a list of channels. `ratio` is that of a transformer which the reader must apply."""
    definitions = [("OneChannelDefn", definition) for channels in observations for definition, _ in channels]
    records = [
        ("RecContainer", [("CompressionStyleID", 2 * is_packed), ("CompressionAlgorithmID", int(is_packed))]),
        ("RecDataSource", [("NameDS", "Bay 1"), ("ChannelDefns", definitions)]),
    ]
    if ratio:
        sides = [("XDSystemSideRatio", float(ratio)), ("XDMonitorSideRatio", 1.0)]
        settings = [("OneChannelSetting", [("ChannelDefnIdx", at), *sides]) for at in range(len(definitions))]
        records.append(("RecMonitorSettings", [("UseTransducer", 1), ("ChannelSettingsArray", settings)]))
    indices = iter(range(len(definitions)))
    for channels in observations:
        instances = [
            ("OneChannelInst", [("ChannelDefnIdx", next(indices)), ("SeriesInstances", each)]) for _, each in channels
        ]
        records.append(
            ("RecObservation", [("ObservationName", "dip"), ("TimeStart", START), ("ChannelInstances", instances)])
        )
    data = b""
    for at, (name, elements) in enumerate(records):
        body = bytes(_collection(bytearray(), elements))
        body = zlib.compress(body) if is_packed and at else body
        following = (len(data) + 64 + len(body)) * (at + 1 < len(records))
        data += SIGNATURE.bytes_le + guid(name).bytes_le + struct.pack("<iiiI16x", 64, len(body), following, 0) + body
    Path(path).write_bytes(data)
    return path
