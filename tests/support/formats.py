"""One known record in each format, written from the format's description or by an independent library."""

import gzip
import struct
import zipfile
from pathlib import Path

import h5py
import numpy as np
import scipy.io

from tests.support import pqdif_file
from tests.support.common import times, wave

T = times(0.3, 4000)
V, I = wave(T, 50.2), wave(T, 50.2, 800, shift=-0.5)  # noqa: E741


def csv_text():
    return "t,Ia,Va,Vb,Vc\n" + "".join(",".join(map(str, row)) + "\n" for row in np.column_stack([T, I[:, 0], V]))


def xlsx(path="w.xlsx"):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Notes", "bay 3"])
    book.active.append(["by", "the lab"])
    sheet = book.create_sheet("data")
    for row in [
        ["Test 7"],
        [],
        ["Time\n(ms)", "Va\n(kV)", "Vb\n(kV)", "Vc\n(kV)"],
        *np.column_stack([T * 1e3, V / 1e3]).tolist(),
    ]:
        sheet.append(row)
    book.save(path)
    return path


def ods():
    from odf import opendocument, table, text

    document, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="one")
    for values in [["t", "Va", "Vb", "Vc"], *np.column_stack([T, V]).tolist()]:
        sheet.addElement(row := table.TableRow())
        for value in values:
            kind = {"valuetype": "string"} if isinstance(value, str) else {"valuetype": "float", "value": value}
            row.addElement(cell := table.TableCell(**kind))
            cell.addElement(text.P(text=str(value)))
    document.spreadsheet.addElement(sheet)
    document.save("w.ods")
    return "w.ods"


def zipped(members=None, path="a.zip"):
    members = members or {"bay 3/run.csv": csv_text(), "README.txt": "Made in the lab.", "__MACOSX/._run.csv": "x"}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def gzipped():
    Path("run.csv.gz").write_bytes(gzip.compress(csv_text().encode()))
    return "run.csv.gz"


def level4():
    scipy.io.savemat("m.mat", {"t": T[:, None], "Iabc": I, "Vabc": V, "note": "text"}, format="4")
    return "m.mat"


def level4_matrix(name, matrix, kind, order="<"):
    """By the digits of `kind`: the byte order, whether it is stored by rows, the type of value, and text."""
    value_type = order + {0: "f8", 1: "f4", 2: "i4", 5: "u1"}[kind // 10 % 10]
    data = np.asarray(matrix).astype(value_type).tobytes("C" if kind // 100 % 10 else "F")
    return struct.pack(f"{order}5i", kind, *np.shape(matrix), 0, len(name) + 1) + name.encode() + b"\0" + data


def level4_by_rows():
    Path("m.mat").write_bytes(level4_matrix("t", T[:, None], 1100, ">") + level4_matrix("u", V, 1110, ">"))
    return "m.mat"


def modelica():
    """The load's third voltage is stored as an alias of the opposite sign. A cable's drop comes first."""

    def letters(texts):
        return np.array([list(text.ljust(40, "\0").encode()) for text in texts])

    signals = [
        (f"{name}[{phase}]", unit)
        for name, unit in (("cable.v", "V"), ("load.i", "A"), ("load.v", "V"))
        for phase in "123"
    ]
    names, units = zip(("time", "s"), ("load.R", "Ohm"), *signals, strict=True)
    places = [(0, 1), (1, 2), *((2, place) for place in range(2, 10)), (2, -10)]
    # An event repeats its instant.
    table = np.column_stack([T, I / 100, I, V * [1, 1, -1]])[np.sort(np.r_[: len(T), 500, len(T) - 1])]
    parts = [
        ("Aclass", letters(["Atrajectory", "1.1", "", "binTrans"]), 51),
        ("name", letters(names).T, 51),
        ("description", letters([f"A quantity [{unit}]" for unit in units]).T, 51),
        ("dataInfo", np.array([(*place, 0, -1) for place in places]).T, 20),
        ("data_1", [[0, 0.3], [5, 5]], 0),
        ("data_2", table.T, 0),
    ]
    Path("m_res.mat").write_bytes(b"".join(level4_matrix(*part) for part in parts))
    return "m_res.mat"


def simulink():
    signals = np.array([(I, "Iabc"), (V.T[:, None, :], "Vabc")], [("values", object), ("label", object)])
    scipy.io.savemat("m.mat", {"ScopeData": {"time": T[:, None], "signals": signals, "blockName": "grid/Scope"}})
    return "m.mat"


def version_73():
    """A structure with time. MATLAB stores a structure array as fields of references, and every matrix transposed."""

    def stored(group, name, data, kind):
        dataset = group.create_dataset(name, data=data, compression="gzip")
        dataset.attrs["MATLAB_class"] = np.bytes_(kind)
        return dataset.ref

    with h5py.File("m.mat", "w", userblock_size=512) as file:
        references, signals = file.create_group("#refs#"), file.create_group("scope/signals")
        file["scope"].attrs["MATLAB_class"] = signals.attrs["MATLAB_class"] = np.bytes_("struct")
        stored(file["scope"], "time", T[None], "double")
        values = [[stored(references, name, data.T, "double")] for name, data in (("a", I), ("b", V))]
        labels = [
            [stored(references, text, np.array([[ord(each)] for each in text], "u2"), "char")]
            for text in ("Iabc", "Vabc")
        ]
        signals["values"], signals["label"] = np.array(values, h5py.ref_dtype), np.array(labels, h5py.ref_dtype)
    with Path("m.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return "m.mat"


def pl4():
    names = [
        f"   {kind}{one:6}{other:6}"
        for kind, one, other in [(4, f"BUS{p}", "") for p in "ABC"] + [(9, f"BUS{p}", f"LOAD{p}") for p in "ABC"]
    ]
    data, first = np.column_stack([T, V, I]).astype("<f4").tobytes(), 80 + 16 * len(names)
    head = b"\x8405-Mar-24  10:20:30".ljust(40, b"\0") + struct.pack(
        "<f4I", T[1], 3, 2 * len(names), first + 1, first + len(data) + 1
    )
    Path("r.pl4").write_bytes(head.ljust(80, b"\0") + "".join(names).encode() + data)
    return "r.pl4"


def pscad():
    """The voltages straddle the two files."""
    channels = [
        *((f"Is:{n}", "kA", I[:, n % 3] / 1e3) for n in range(9)),
        *((f"Vs:{n + 1}", "kV", V[:, n] / 1e3) for n in range(3)),
    ]
    Path("run.inf").write_text(
        "".join(
            f'PGB({n})  Output  Desc="{name}"  Group="Main"  Max=2.0  Min=-2.0  Units="{unit}"\n'
            for n, (name, unit, _) in enumerate(channels, 1)
        )
    )
    for part, own in enumerate((channels[:10], channels[10:]), 1):
        np.savetxt(
            f"run_0{part}.out",
            np.column_stack([T, *(values for _, _, values in own)]),
            "%22.12E",
            header=" ",
            comments="",
        )
    return "run_02.out"


def cev(a_cycle=16, divisor=1.0, summary=800, tracked=None, amperes=800, event="AG T", kilovolts=""):
    """A filtered report has a `divisor` of √2. `tracked` is the frequency at each row."""
    tracked = np.full(15 * a_cycle, 50.2) if tracked is None else tracked
    turns = np.arange(len(tracked)) / a_cycle
    rows = np.column_stack([wave(turns, 1, amperes).round(1) / divisor, wave(turns, 1, 0.23) / divisor, tracked])
    marks = np.where(np.arange(len(rows)) == 4 * a_cycle, ">", " ")
    lines = [
        '"FID"', '"FID=SEL-351-5-R100"', '"MONTH","DAY","YEAR","HOUR","MIN","SEC","MSEC"', "3,25,2021,10,20,30,500",
        '"FREQ","SAM/CYC_A","SAM/CYC_D","NUM_OF_CYC","EVENT","IA","VA(kV)"',
        f'50.20,{a_cycle},4,15,"{event}",{summary},{kilovolts}',
        '"IA","IB","IC","VA(kV)","VB(kV)","VC(kV)","FREQ","TRIG","TRIP 51G"',
        *(",".join(f"{value:.6f}" for value in row) + f',{marks[at]},"C0"' for at, row in enumerate(rows)),
        '"SETTINGS"',
    ]  # fmt: skip
    text = "".join(f'{line},"{sum(f"{line},".encode()) % 65_536:04X}"\r\n' for line in lines)
    Path("e.cev").write_bytes(f'\x02{text}"RID =FEEDER 1\r\nTID =STATION A\r\n"\x03'.encode())
    return "e.cev"


def sampled_value_frames(name=b"MU01", first=3500, a_frame=1, vlan=False, volts=V, quality=lambda row: 0):
    """(time, frame) for a 9-2LE stream whose counter starts at `first`."""

    def element(tag, value):
        return bytes([tag, len(value)] if len(value) < 128 else [tag, 0x82, *len(value).to_bytes(2)]) + value

    def asdu(row):
        values = [*(I[row] * 1000), 0, *(volts[row] * 100), 0]
        data = b"".join(struct.pack(">iI", round(value), quality(row)) for value in values)
        fields = (
            (0x80, name),
            (0x82, ((first + row) % 4000).to_bytes(2)),
            (0x83, b"\0\0\0\1"),
            (0x85, b"\2"),
            (0x87, data),
        )
        return element(0x30, b"".join(element(*field) for field in fields))

    frames = []
    for row in range(0, len(T), a_frame):
        message = element(
            0x60, element(0x80, bytes([a_frame])) + element(0xA2, b"".join(map(asdu, range(row, row + a_frame))))
        )
        head = bytes.fromhex("010ccd040001 020000000007" + "81008001" * vlan + "88ba4000")
        time = 1_700_000_000 + (first + row + a_frame) / 4000 + 0.0012 + row % 7 * 1e-5
        frames.append((time, head + struct.pack(">HI", len(message) + 8, 0) + message))
    return frames


def pcap(frames=None):
    records = (
        struct.pack("<4I", int(time), int(time % 1 * 1e6), len(frame), len(frame)) + frame
        for time, frame in frames or sampled_value_frames()
    )
    Path("s.pcap").write_bytes(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65_535, 1) + b"".join(records))
    return "s.pcap"


def pcapng():
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    packets = (
        block(6, struct.pack("<5I", 0, *divmod(round(time * 1e6), 2**32), len(frame), len(frame)) + frame)
        for time, frame in sampled_value_frames(a_frame=8, vlan=True)
    )
    head = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1)) + block(1, struct.pack("<HHI", 1, 0, 65_535))
    Path("s.pcapng").write_bytes(head + b"".join(packets))
    return "s.pcapng"


def pqdif():
    channels = [pqdif_file.channel(f"V{name}N", phase, V[:, phase - 1], 4000) for phase, name in enumerate("ABC", 1)]
    return pqdif_file.write("w.pqd", [channels])


def spice_header(points, flags="real forward", names=("V(a)", "V(b)", "V(c)"), plot="Transient Analysis"):
    variables = "".join(f"\t{at}\t{name}\tvoltage\n" for at, name in enumerate(names, 1))
    counts = f"No. Variables: {len(names) + 1}\nNo. Points: {points}"
    entries = f"Title: * ü.asc\nDate: Mon\nPlotname: {plot}\nFlags: {flags}\n{counts}"
    return f"{entries}\nVariables:\n\t0\ttime\ttime\n{variables}"


def ltspice(runs=(V,)):
    """Its header is UTF-16, its values have 32 bits, and some of its times a minus sign."""
    points = np.zeros(len(T) * len(runs), [("time", "<f8"), ("values", "<f4", 3)])
    points["time"], points["values"] = np.tile(T * np.resize([1, 1, -1], len(T)), len(runs)), np.concatenate(runs)
    header = spice_header(len(points), "real forward" + " stepped" * (len(runs) > 1))
    Path("w.raw").write_bytes(f"{header}Binary:\n".encode("utf-16-le") + points.tobytes())
    return "w.raw"


def ltspice_by_variable():
    header = f"{spice_header(len(T), 'real forward FastAccess')}Binary:\n".encode("utf-16-le")
    Path("w.raw").write_bytes(header + T.astype("<f8").tobytes() + V.T.astype("<f4").tobytes())
    return "w.raw"


def spice_text():
    points = (f"{at}\t\t{T[at]:.15e}\n" + "".join(f"\t{value:.9e}\n" for value in V[at]) for at in range(len(T)))
    Path("w.raw").write_text(f"{spice_header(len(T))}Values:\n{''.join(points)}", encoding="utf-8", newline="\r\n")
    return "w.raw"


WRITERS = {
    writer.__name__: writer
    for writer in (
        xlsx,
        ods,
        zipped,
        gzipped,
        level4,
        level4_by_rows,
        modelica,
        simulink,
        version_73,
        pl4,
        pscad,
        cev,
        pcap,
        pcapng,
        pqdif,
        ltspice,
        ltspice_by_variable,
        spice_text,
    )
}
