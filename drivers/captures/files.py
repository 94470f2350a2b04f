"""What a reader reads: a file on the disk, or the content of an archive. No path from an archive is ever created."""

import contextlib
import functools
import gzip
import io
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import IO, BinaryIO

from drivers.captures.scratch import Scratch
from drivers.errors import InputError, file_errors, first_few

LARGEST_UNPACKED = 2 << 30
DEEPEST_NESTING = 2
MOST_MEMBERS = 10_000
DENSEST_PACKING = 1032
"""The most bytes that deflate can pack into one."""


class Unpacked:
    """Made on first use. It offers the part of `Path` that readers need."""

    def __init__(self, source: "File", member: str, parts: Callable[[], Iterable[bytes]], is_alone: bool) -> None:
        self.source, self.member, self._parts = source, member, parts
        self.is_alone = is_alone
        """It stands in its source's place, as the content of a .gz does."""
        inner = PurePosixPath(member)
        self.name, self.stem, self.suffix = inner.name, inner.stem, inner.suffix

    def __str__(self) -> str:
        return str(self.source) if self.is_alone else f"{self.source}/{self.member}"

    @functools.cached_property
    def _content(self) -> Scratch:
        return Scratch(self._parts())

    def open(self, mode: str = "rb") -> BinaryIO:
        return self._content.open()


class Part(Unpacked):
    """One of the records in a file that holds several. It opens as the whole file does."""

    def __init__(self, source: "File", number: int) -> None:
        super().__init__(source, str(number), tuple, is_alone=False)
        self.number, self.suffix = number, source.suffix

    def open(self, mode: str = "rb") -> BinaryIO:
        return self.source.open("rb")


File = Path | Unpacked


class SeveralRecords(InputError):
    """The user must name one of them, each of which has a path that leads on into the file."""

    def __init__(self, message: str, records: Iterable[File]) -> None:
        super().__init__(message)
        self.paths = [Path(str(each)) for each in records]


def chosen_part(file: File, descriptions: Sequence[str], kind: str) -> int:
    """Which of a file's records is meant, from 0. `kind` is what they are called, such as "runs"."""
    count, listed = len(descriptions), first_few([f"{at} ({text})" for at, text in enumerate(descriptions, 1)], 12)
    if isinstance(file, Part):
        if not 1 <= file.number <= count:
            raise InputError(f"{file.source} has no number {file.number} among its {kind}, which are: {listed}.")
        return file.number - 1
    if count > 1:
        raise SeveralRecords(
            f"{file} holds {count} {kind}. Name one, as {file}/1, from: {listed}. "
            f"`pmu analyze` takes {file}/* for all.",
            (Part(file, number) for number in range(1, count + 1)),
        )
    return 0


@contextlib.contextmanager
def library_errors(path: File, kind: str) -> Iterator[None]:
    """Libraries raise errors of every type on a damaged file. One written in Rust raises no `Exception` at all."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:
        cause = str(error).split("\n")[0].rstrip(".")[:150] or type(error).__name__
        raise InputError(f"{path} is not a readable {kind} file: {cause}. Export it again.") from None


def on_disk(file: File) -> Path:
    return file if isinstance(file, Path) else on_disk(file.source)


def size_of(file: File) -> int:
    with file_errors("read", file), file.open("rb") as stream:
        return stream.seek(0, io.SEEK_END)


def check_unpacked(file: File, size: float, remedy: str, limit: int = LARGEST_UNPACKED) -> None:
    if size > limit:
        raise InputError(f"{file} unpacks to more than {limit >> 20} MB, which is the limit. {remedy}.")


def listing(archive: File) -> list[zipfile.ZipInfo]:
    with library_errors(archive, "ZIP"), archive.open("rb") as stream, zipfile.ZipFile(stream) as opened:
        entries = opened.infolist()
    if len(entries) > MOST_MEMBERS:
        raise InputError(f"{archive} holds {len(entries)} files, and the limit is {MOST_MEMBERS}. Unpack it yourself.")
    return entries


def members(archive: File) -> list[Unpacked]:
    """Without folders, and without the hidden files that macOS adds."""
    _check_nesting(archive)
    entries = listing(archive)
    check_unpacked(archive, sum(entry.file_size for entry in entries), "Unpack it yourself")

    def parts(entry: zipfile.ZipInfo) -> Iterator[bytes]:
        if entry.flag_bits & 1:
            raise InputError(f"{archive} is locked with a password. Unpack it yourself.")
        with library_errors(archive, "ZIP"), archive.open("rb") as stream, zipfile.ZipFile(stream) as opened:
            yield from _bounded(archive, opened.open(entry))

    found = [
        Unpacked(archive, entry.filename.replace("\\", "/"), functools.partial(parts, entry), is_alone=False)
        for entry in entries
        if entry.file_size
    ]
    return [member for member in found if not member.name.startswith(".") and "__MACOSX" not in member.member]


def gunzipped(file: File) -> Unpacked:
    def parts() -> Iterator[bytes]:
        _check_nesting(file)
        with library_errors(file, "gzip"), file.open("rb") as stream:
            size = stream.seek(-4, io.SEEK_END)
            declared = int.from_bytes(stream.read(), "little")
            # A figure beyond what deflate can pack is the end of a file that is cut off.
            check_unpacked(
                file, declared if declared < DENSEST_PACKING * size else 0, "Unpack it yourself, or copy it again"
            )
            stream.seek(0)
            yield from _bounded(file, gzip.GzipFile(fileobj=stream))

    return Unpacked(file, file.stem if file.suffix.lower() == ".gz" else file.name, parts, is_alone=True)


def beside(file: File, name: str) -> File | None:
    """The file of that name, in any letter case and perhaps gzipped, in the same folder."""
    if isinstance(file, Unpacked) and file.is_alone:
        return beside(file.source, name)
    neighbours: Iterable[File]
    if isinstance(file, Path):
        with file_errors("read", file.parent):
            if (exact := file.parent / name).is_file():
                return exact
            neighbours = sorted(file.parent.iterdir())
    else:
        folder = PurePosixPath(file.member).parent
        neighbours = [other for other in members(file.source) if PurePosixPath(other.member).parent == folder]
    by_name = {other.name.casefold(): other for other in neighbours}
    packed = by_name.get(f"{name.casefold()}.gz")
    return by_name.get(name.casefold()) or (gunzipped(packed) if packed else None)


def _check_nesting(archive: File) -> None:
    depth, inner = 1, archive
    while isinstance(inner, Unpacked):
        depth, inner = depth + 1, inner.source
    if depth > DEEPEST_NESTING:
        raise InputError(
            f"{archive} is packed more than {DEEPEST_NESTING} deep, which is the limit. Unpack it yourself."
        )


def _bounded(file: File, stream: IO[bytes] | gzip.GzipFile) -> Iterator[bytes]:
    size = 0
    with stream:
        while part := stream.read(1 << 20):
            size += len(part)
            check_unpacked(file, size, "Unpack it yourself")
            yield part
