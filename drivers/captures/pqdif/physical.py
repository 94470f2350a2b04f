"""PQDIF's physical layer: a chain of records, each a tree of elements that are tagged with GUIDs."""

import struct
import uuid
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from drivers.text_files import decode_text

SIGNATURE = uuid.UUID("4a111440-e49f-11cf-9900-505144494600").bytes_le
LARGEST_RECORD = 256 << 20
TIMESTAMP = np.dtype([("day", "<u4"), ("second", "<f8")])
_HEADER, _ELEMENT = struct.Struct("<16s16siiiI16x"), struct.Struct("<16sBBBxii")
_COLLECTION, _SCALAR, _VECTOR = 1, 2, 3
# By the number of the physical type.
_TYPES: dict[int, str | np.dtype] = {
    1: "u1", 2: "<u2", 3: "<u4", 10: "u1", 11: "<u2", 20: "i1", 21: "<i2", 22: "<i4", 30: "u1", 31: "<u2", 32: "<u4",
    40: "<f4", 41: "<f8", 50: TIMESTAMP, 60: "V16",
}  # fmt: skip
# Days are counted as a spreadsheet counts them.
_DAY_OF_1970 = 25_569


class Damaged(ValueError):
    """The message says what is wrong with a record."""


def guid(text: str) -> bytes:
    return uuid.UUID(text).bytes_le


class Header(NamedTuple):
    kind: bytes
    body_at: int
    body_size: int


def headers(file: BinaryIO) -> Iterator[Header]:
    """Follows the chain from the first record. Raises Damaged where it breaks."""
    place, seen = 0, set[int]()
    while place not in seen:
        seen.add(place)
        file.seek(place)
        if len(data := file.read(_HEADER.size)) < _HEADER.size or not data.startswith(SIGNATURE):
            raise Damaged("it is cut off" if len(data) < _HEADER.size else "a record is not where its link leads")
        _, kind, header_size, body_size, following, _ = _HEADER.unpack(data)
        if header_size < _HEADER.size or body_size < 0 or following < 0:
            raise Damaged("a record has a negative size")
        yield Header(kind, place + header_size, body_size)
        # Some writers let the last link lead to the end of the file.
        place = 0 if following == file.seek(0, 2) == place + header_size + body_size else following


def read_body(file: BinaryIO, header: Header, is_packed: bool) -> "Collection":
    if header.body_size > LARGEST_RECORD:
        raise Damaged(f"a record has over {LARGEST_RECORD >> 20} MB")
    file.seek(header.body_at)
    if len(data := file.read(header.body_size)) < header.body_size:
        raise Damaged("it is cut off")
    if is_packed and data:
        unpacker = zlib.decompressobj()
        try:
            data = unpacker.decompress(data, LARGEST_RECORD)
        except zlib.error:
            raise Damaged("a record does not unpack") from None
        if not unpacker.eof:
            raise Damaged(f"a record is cut off, or unpacks to over {LARGEST_RECORD >> 20} MB")
    return Collection(data or bytes(4), 0)


class Collection:
    """A list of elements. Each is decoded only when it is asked for, so a link that leads in a circle does no harm."""

    def __init__(self, body: bytes, place: int) -> None:
        self._body, count = body, _count_at(body, place, _ELEMENT.size)
        self._places = range(place + 4, place + 4 + count * _ELEMENT.size, _ELEMENT.size)
        self._by_tag = {body[at : at + 16]: at for at in reversed(self._places)}

    def collections(self, tag: bytes) -> list["Collection"]:
        """The members of the collection with this tag."""
        if (outer := self._collection_at(self._by_tag.get(tag))) is None:
            return []
        return [member for at in outer._places if (member := outer._collection_at(at))]

    def values(self, tag: bytes) -> np.ndarray | None:
        """Of a vector, or of a scalar as a vector of one. None if it is absent, or of a type that we do not need."""
        if (at := self._by_tag.get(tag)) is None:
            return None
        _, shape, kind, is_embedded, link, _ = _ELEMENT.unpack_from(self._body, at)
        if kind not in _TYPES or shape not in (_SCALAR, _VECTOR):
            return None
        dtype = np.dtype(_TYPES[kind])
        count = _count_at(self._body, link, dtype.itemsize) if shape == _VECTOR else 1
        first = link + 4 if shape == _VECTOR else at + 20 if is_embedded else link
        if not 0 <= first <= len(self._body) - count * dtype.itemsize:
            raise Damaged("a value lies outside its record")
        return np.frombuffer(self._body, dtype, count, first)

    def number(self, tag: bytes, default: float) -> float:
        values = self.values(tag)
        is_number = values is not None and len(values) and values.dtype.kind in "iuf" and np.isfinite(values[0])
        return float(values[0]) if values is not None and is_number else default

    def identifier(self, tag: bytes) -> bytes:
        values = self.values(tag)
        return b"" if values is None else values.tobytes()

    def text(self, tag: bytes) -> str:
        if (values := self.values(tag)) is None:
            return ""
        data = values[:200].tobytes()
        text = data.decode("utf-16-le", "replace") if values.itemsize == 2 else decode_text(data.partition(b"\0")[0])
        return text.partition("\0")[0].strip()

    def time_ns(self, tag: bytes) -> int | None:
        """Since 1970. None if it is absent, or no plausible date."""
        values = self.values(tag)
        if values is None or values.dtype != TIMESTAMP or not len(values):
            return None
        days, second = int(values[0]["day"]) - _DAY_OF_1970, float(values[0]["second"])
        return days * 86_400 * 10**9 + round(second * 1e9) if 365 < days < 84_000 and 0 <= second < 1e6 else None

    def _collection_at(self, at: int | None) -> "Collection | None":
        if at is None:
            return None
        _, shape, _, _, link, _ = _ELEMENT.unpack_from(self._body, at)
        return Collection(self._body, link) if shape == _COLLECTION else None


def _count_at(body: bytes, place: int, item_size: int) -> int:
    count = int.from_bytes(body[place : place + 4], "little")
    if place < 0 or place + 4 + count * item_size > len(body):
        raise Damaged("a list lies outside its record")
    return count
