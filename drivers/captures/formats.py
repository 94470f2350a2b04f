"""Which reader a file needs. Its content decides where that is plain, and otherwise its suffix."""

import functools
import importlib
import os
import re
from pathlib import Path
from typing import Any

from drivers.captures import files
from drivers.captures.files import File, Part, SeveralRecords, Unpacked
from drivers.captures.format import Format
from drivers.captures.record import Record
from drivers.errors import InputError, first_few
from drivers.plugins import Plugins, load_plugins
from drivers.text_files import decode_text, read_head

_COMTRADE = Format(
    "comtrade.reader:ComtradeRecord",
    (".cfg", ".cff"),
    opening=r"(?i)\s*-+ *file type|.*\n *\d+[A-Z]? *, *\d+ *A *, *\d+ *D",
)
_PSCAD = Format("pscad:PscadRecord", (), opening=r"\s*PGB\(\d+\)")
TEXT = Format("text.reader:TextRecord", (".csv", ".tsv", ".txt", ".lvm", ".asc", ".prn", ".log", ".out", ".dat"))
_SPREADSHEET = Format("spreadsheet:SpreadsheetRecord", (".xlsx", ".xlsm", ".xls", ".ods"), rb"\xd0\xcf\x11\xe0")
PCAP = Format(
    "sampled_values.reader:SampledValuesRecord",
    (".pcap", ".pcapng", ".cap"),
    rb"\xd4\xc3\xb2\xa1|\x4d\x3c\xb2\xa1|\xa1\xb2\xc3\xd4|\xa1\xb2\x3c\x4d|\n\r\r\n.{4}(M<\+\x1a|\x1a\+<M)",
)
_NUMPY = Format("arrays:NumpyRecord", (".npy", ".npz"), rb"\x93NUMPY")
# Its header is ASCII or UTF-16, whatever follows it.
_SPICE = rb"(\xff\xfe|\xef\xbb\xbf)?T\0?i\0?t\0?l\0?e\0?:.{0,2000}\n\0?P\0?l\0?o\0?t\0?n\0?a\0?m\0?e\0?:"
_BUILT_IN = (
    _COMTRADE,
    _PSCAD,
    _SPREADSHEET,
    _NUMPY,
    Format("audio:AudioRecord", (".wav", ".flac", ".rf64", ".w64"), rb"(RIFF|RF64)....WAVE|fLaC|riff\x2e\x91"),
    Format("tdms:TdmsRecord", (".tdms",), rb"TDSm"),
    Format(
        "matlab.reader:MatlabRecord",
        (".mat",),
        rb"MATLAB \d\.\d MAT|\x89HDF"
        rb"|[\x00-\xa0]\0\0\0.{8}\0{4}[\x02-\x40]\0\0\0[A-Za-z]|\0\0[\x03\x04].{9}\0{7}[\x02-\x40][A-Za-z]",
    ),
    Format("pl4:Pl4Record", (".pl4",), rb"\x84[ \d]\d-\w{3}-\d\d"),
    Format("cev:CevRecord", (".cev",), opening=r'(?s).{0,200}"FID.*"SAM/CYC'),
    PCAP,
    Format("pqdif.reader:PqdifRecord", (".pqd", ".pqdif"), rb"\x40\x14\x11\x4a.{6}PQDIF", may_hold_several=True),
    Format("spice:SpiceRecord", (), _SPICE, may_hold_several=True),
    TEXT,
)
_ROW_OF_NUMBERS = re.compile(r"[^A-Za-z<{]*\d([^A-Za-z]|[eE][-+\d])*")
_LEAST_ROWS, _MOST_MEMBERS_TRIED = 50, 20
_GZIP, _ZIP, _SNIFFED_BYTES = b"\x1f\x8b\x08", (b"PK\x03\x04", b"PK\x05\x06"), 8192
_PSCAD_PART = re.compile(r"(.*?)(_\d\d+)?\.out", re.I)


@functools.cache
def format_plugins() -> Plugins[Format]:
    return load_plugins("format", (), _checked)


def suffixes() -> tuple[str, ...]:
    # Many other kinds of file are called .raw too, so there only the content counts.
    return (*_telling_suffixes(), ".raw", ".qraw")


def open_record(path: Path, sample_rate: float | None = None) -> Record:
    """The path may lead on into a ZIP file, or to the number of one of a file's records."""
    notes: list[str] = []
    broken = list(format_plugins().broken.values())
    try:
        record = _read(*_identify(_located(path), notes), sample_rate)
    except InputError as error:
        # The file may be of just that format.
        error.args = (" ".join([str(error), *broken]),)
        raise
    record.notes[:0] = notes + broken
    return record


def identify(path: Path) -> tuple[File, Format]:
    """The file that is meant, which may lie in an archive, and its format."""
    return _identify(_located(path), [])


def records_in(path: Path) -> list[Path]:
    """The path of each record in a file that holds several, and else the file's own."""
    try:
        file, found = identify(path)
        if found.may_hold_several:
            _read(file, found, None)
    except SeveralRecords as error:
        return [
            record for inner in error.paths for record in ([inner] if inner.name.isdecimal() else records_in(inner))
        ]
    except InputError:
        pass
    return [path]


def records_among(paths: list[Path]) -> list[Path]:
    """Of one folder's files, those that look like a record's main file."""
    names = {path: path.name.casefold().removesuffix(".gz") for path in paths}
    present = set(names.values())

    def is_record(path: Path, name: str) -> bool:
        suffix = Path(name).suffix
        is_told = suffix in _telling_suffixes()
        if (not is_told or suffix in (".dat", ".inf", ".out")) and _accompanies(name, present):
            return False
        try:
            return suffix not in (".txt", ".log") or _may_hold_samples(path) if is_told else _shows_a_record(path)
        except InputError:
            return is_told

    return [path for path, name in names.items() if is_record(path, name)]


def _formats() -> tuple[Format, ...]:
    """Plug-ins come after the built-in ones, so that installing one changes how no known file is read."""
    return (*_BUILT_IN, *format_plugins().working.values())


def _telling_suffixes() -> tuple[str, ...]:
    return (*dict.fromkeys(suffix for each in _formats() for suffix in each.suffixes), ".inf", ".zip", ".gz")


def _checked(name: str, found: Any) -> Format:
    if not (isinstance(found, Format) and callable(found.reader)):
        raise InputError("It is no pmu_app.Format with a function that reads.")
    ends = [found.suffixes] if isinstance(found.suffixes, str) else found.suffixes
    re.match(found.signature, b"")
    re.match(found.opening, "")
    return found._replace(suffixes=tuple(f".{end.lower().lstrip('.')}" for end in ends), may_hold_several=False)


def _read(file: File, found: Format, sample_rate: float | None) -> Record:
    if isinstance(file, Part) and not found.may_hold_several:
        raise InputError(f"{file.source} holds one record. Name it without /{file.number}.")
    if not isinstance(found.reader, str):
        from drivers.captures.in_memory import PluginRecord

        return PluginRecord(file, sample_rate, found.reader)
    module, class_name = found.reader.split(":")
    record: Record = getattr(importlib.import_module(f"drivers.captures.{module}"), class_name)(file, sample_rate)
    return record


def _shows_a_record(file: File) -> bool:
    """By its content alone, which must be plain: a folder may hold anything."""
    head = read_head(file, 1 << 16)
    if head.startswith(_GZIP):
        return _shows_a_record(files.gunzipped(file))
    if head.startswith(_ZIP):
        members = files.members(file)
        if any(member.member == "[Content_Types].xml" for member in members):
            return any(member.member == "xl/workbook.xml" for member in members)
        likeliest = sorted(members, key=lambda member: member.suffix.lower() not in (".cfg", ".cff"))
        return any(map(_shows_a_record, likeliest[:_MOST_MEMBERS_TRIED]))
    # Every old Office document begins as a workbook does.
    if found := _by_content(head[:_SNIFFED_BYTES]):
        return found is not _SPREADSHEET
    rows = decode_text(head).split("\n")[-_LEAST_ROWS - 1 : -1]
    return len(rows) == _LEAST_ROWS and all(len(row) < 2000 and _ROW_OF_NUMBERS.fullmatch(row) for row in rows)


def _by_content(head: bytes) -> Format | None:
    text = decode_text(head)
    for each in _formats():
        if (each.signature and re.match(each.signature, head, re.S)) or (each.opening and re.match(each.opening, text)):
            return each
    return None


def _located(path: Path) -> File:
    # Unlike pathlib, os.path never raises on a name that cannot be a file.
    archive = next((parent for parent in path.parents if os.path.isfile(parent)), None)  # noqa: PTH113
    number = int(path.name) if re.fullmatch(r"[0-9]{1,9}", path.name) else None
    if archive is None or read_head(archive, 2) != b"PK":
        return Part(archive, number) if archive == path.parent and number is not None else path
    members, wanted = files.members(archive), path.relative_to(archive)
    for member in members:
        if (inner := Path(member.member.lstrip("/"))) == wanted:
            return member
        if inner == wanted.parent and number is not None:
            return Part(member, number)
    raise InputError(f"{archive} holds no {wanted.as_posix()}. It holds: {_listed(members)}.")


def _identify(file: File, notes: list[str]) -> tuple[File, Format]:
    if isinstance(file, Part):
        whole, found = _identify(file.source, notes)
        return Part(whole, file.number), found
    head, suffix = read_head(file, _SNIFFED_BYTES), file.suffix.lower()
    if not head:
        raise InputError(f"{file} is empty. Check that it was saved or copied completely.")
    if head.startswith(_GZIP):
        return _identify(files.gunzipped(file), notes)
    if head.startswith(_ZIP):
        names = [entry.filename for entry in files.listing(file)]
        if "[Content_Types].xml" in names or {"mimetype", "content.xml"} <= set(names):
            return file, _SPREADSHEET
        if names and all(name.endswith(".npy") for name in names) and suffix != ".zip":
            return file, _NUMPY
        return _identify(_only_record(file, notes), notes)
    if main := _main_file(file):
        return (file, _COMTRADE) if suffix == ".dat" else (main, _PSCAD)
    if shown := _by_content(head):
        return file, shown
    text = decode_text(head)
    is_text = len(re.findall(r"[\x00-\x08\ufffd]", text[:2000])) < 0.02 * len(text[:2000])
    # Without a CFG it may be a plain table, unless its rows count from 1 as COMTRADE's do.
    if suffix == ".dat" and (not is_text or text.lstrip().replace(" ", "").startswith("1,")):
        return file, _COMTRADE
    by_suffix = next((each for each in _formats() if suffix in each.suffixes), TEXT)
    # Many programs save a text table as .xls.
    if by_suffix is not TEXT and not (by_suffix is _SPREADSHEET and is_text):
        return file, by_suffix
    if is_text:
        return file, TEXT
    raise InputError(
        f"{file} is neither text nor another kind of file that can be read. "
        f"Export the waveform as one of: {', '.join(suffixes())}."
    )


def _main_file(file: File) -> File | None:
    """For the samples of a record that has several files: the one that describes them."""
    if file.suffix.lower() == ".dat":
        return files.beside(file, f"{file.stem}.cfg")
    part = _PSCAD_PART.fullmatch(file.name)
    listing = files.beside(file, f"{part[1]}.inf") if part else None
    return listing if listing and re.match(_PSCAD.opening, decode_text(read_head(listing, 200))) else None


def _only_record(archive: File, notes: list[str]) -> Unpacked:
    members = files.members(archive)
    names = {_inner_name(member) for member in members}
    records = [member for member in members if not _accompanies(_inner_name(member), names)]
    known = [member for member in records if Path(_inner_name(member)).suffix in suffixes()] or records
    if 1 < len(known) <= 20:
        known = [member for member in known if _may_hold_samples(member)] or known
    if not known:
        raise InputError(f"{archive} holds no record, but only: {_listed(members) or 'folders'}.")
    if len(known) > 1:
        raise SeveralRecords(
            f"{archive} holds {len(known)} records. Name one, as {known[0]}, from: {_listed(known)}.", known
        )
    others = [member for member in records if member is not known[0]]
    notes.append(f"{known[0].member} is read from the archive." + f" Not read: {_listed(others)}." * bool(others))
    return known[0]


def _inner_name(member: Unpacked) -> str:
    return member.member.casefold().removesuffix(".gz")


def _accompanies(name: str, names: set[str]) -> bool:
    stem, _, suffix = name.rpartition(".")
    part = _PSCAD_PART.fullmatch(name)
    return (suffix != "cfg" and f"{stem}.cfg" in names) or bool(part and f"{part[1]}.inf" in names)


def _may_hold_samples(member: File) -> bool:
    """False for a README or a list of settings."""
    if member.suffix.lower() not in TEXT.suffixes:
        return True
    text = decode_text(read_head(member, 1 << 16))
    return len(text) > 200 and sum(map(str.isdigit, text)) > 0.25 * len(text.replace(" ", ""))


def _listed(members: list[Unpacked]) -> str:
    return first_few([member.member for member in members], 20)
