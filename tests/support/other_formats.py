"""Files in the formats of R, MATLAB and Excel 2003."""

import io
import struct
from typing import NamedTuple
from xml.sax.saxutils import escape

import h5py
import numpy as np
from scipy.io import savemat


class R(NamedTuple):
    """An R vector, or a list if `values` holds R objects."""

    values: object
    attributes: dict | None = None


def _integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def _string(text):
    return _integers(0x8009, len(text.encode())) + text.encode()


def _pairs(objects):
    pairs = (_integers(0x402, 1) + _string(name) + _serialised(objects[name]) for name in objects)
    return b"".join(pairs) + _integers(254)


def _serialised(value):
    if value is None:
        return _integers(254)
    values, attributes = value if isinstance(value, R) else R(value)
    if isinstance(values, list) and isinstance(values[-1], R):
        kind, body = 19, b"".join(map(_serialised, values))
    else:
        values = np.asarray(values).ravel(order="F")
        kind = {"U": 16, "i": 13, "f": 14}[values.dtype.kind]
        numbers = {13: ">i4", 14: ">f8"}.get(kind)
        body = values.astype(numbers).tobytes() if numbers else b"".join(map(_string, values))
    if not attributes:
        return _integers(kind, len(values)) + body
    flags = kind | 0x200 | 0x100 * ("class" in attributes)
    return _integers(flags, len(values)) + body + _pairs(attributes)


def rds(value):
    return b"X\n" + _integers(2, 0x40300, 0x20300) + _serialised(value)


def rda(objects):
    return b"RDX2\nX\n" + _integers(2, 0x40300, 0x20300) + _pairs(objects)


def r_matrix(frame, attributes):
    shape = {"dim": list(frame.shape), "dimnames": R([None, R(list(frame))])}
    return R(frame.to_numpy(), shape | attributes)


def r_ts(frame):
    per_year = {"M": 12, "Q": 4, "Y": 1}[frame.index.freqstr[0]]
    first, last = (p.year + (p.start_time.month - 1) / 12 for p in frame.index[[0, -1]])
    return r_matrix(frame, {"tsp": [first, last, per_year], "class": ["mts", "ts", "matrix"]})


def r_data_frame(columns, rows):
    vectors = [each if isinstance(each, R) else R(each) for each in columns.values()]
    attributes = {"names": list(columns), "row.names": [-(2**31), -rows], "class": "data.frame"}
    return R(vectors, attributes)


def mat(variables):
    stream = io.BytesIO()
    savemat(stream, variables, do_compression=True)
    return stream.getvalue()


def mat_hdf5(variables):
    """Version 7.3, for matrices and lists of text."""
    stream = io.BytesIO()
    with h5py.File(stream, "w", userblock_size=512) as file:

        def write(name, array, kind):
            file[name] = np.atleast_2d(array).T
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
            return file[name].ref

        for name, value in variables.items():
            if isinstance(value, list):
                texts = [write(f"#refs#/{t}", np.uint16([*map(ord, t)]), "char") for t in value]
                write(name, np.array(texts, h5py.ref_dtype), "cell")
            else:
                write(name, value, "double")
    return b"MATLAB 7.3 MAT-file".ljust(512) + stream.getvalue()[512:]


def excel_xml(sheets):
    """As Excel writes it: an empty cell is left out, and the next one gives its position."""

    def cell(column, value):
        kind = "String" if isinstance(value, str) else "Number"
        data = f'<Data ss:Type="{kind}">{escape(str(value))}</Data>'
        return "" if value is None else f'<Cell ss:Index="{column}">{data}</Cell>'

    space = "urn:schemas-microsoft-com:office:spreadsheet"
    text = f'<?xml version="1.0"?>\n<Workbook xmlns="{space}" xmlns:ss="{space}">'
    for name, rows in sheets.items():
        lines = ("".join(cell(*each) for each in enumerate(row, 1)) for row in rows)
        table = "".join(f"<Row>{line}</Row>\n" for line in lines)
        text += f'<Worksheet ss:Name="{name}"><Table>{table}</Table></Worksheet>'
    return f"{text}</Workbook>".encode()
