import base64
import contextlib
import csv
import io
import math

import numpy as np
import pytest
from hypothesis import given, strategies as st

from mzkern._core import io as native
from mzkern.io import write_table
from mzkern.io.tables._dialect import split_cells

finite = st.floats(allow_nan=False, allow_infinity=False)
DECODERS = (
    native.decode_numpress_linear,
    native.decode_numpress_integer,
    native.decode_numpress_logged,
)


@given(
    st.lists(st.tuples(finite, st.sampled_from(["r", ".3f", ".6g", ".15e", "+.20E"])), min_size=1),
    st.sampled_from([(",", "."), ("\t", "."), (";", ","), (" ", ",")]),
)
def test_numbers_are_rounded_as_python_does(numbers, dialect):
    separator, decimal = dialect
    texts = [repr(value) if form == "r" else format(value, form) for value, form in numbers]
    texts = [text for text in texts if len(text) < 40 and math.isfinite(float(text))] or ["1"]
    line = separator.join(texts).replace(".", decimal)
    values, widths = native.parse_lines([line], separator, decimal, -1.0, np.arange(len(texts)))
    assert values[0].tolist() == [float(text) for text in texts]
    assert widths.tolist() == [len(texts)]


@given(st.text('12.e-,; \t"xé', max_size=25), st.sampled_from(",;\t "))
def test_the_core_and_python_split_a_line_alike(line, separator):
    cells = split_cells(line, separator)
    values, widths = native.parse_lines([line], separator, ".", -1.5, np.arange(len(cells)))
    assert widths[0] == len(cells)
    for cell, value in zip(cells, values[0], strict=True):
        assert math.isnan(value) or value == (float(cell) if cell else -1.5)


@given(st.binary(max_size=40), st.sampled_from(DECODERS))
def test_any_bytes_decode_within_bounds_or_raise(data, decode):
    with contextlib.suppress(ValueError):
        assert len(decode(data)) <= 2 * len(data)


@given(st.binary(max_size=200))
def test_base64_with_and_without_line_breaks(data):
    for text in (base64.b64encode(data).decode(), base64.encodebytes(data).decode()):
        assert native.decode_base64(text) == native.decode_base64(text.rstrip("=\n")) == data
        with pytest.raises(ValueError, match="base64"):
            native.decode_base64(f"{text[:5]}é{text[5:]}")


def test_packed_integers():
    # Half bytes: 8 is zero; 7 5 is five; 6 f f is 255; f e is -2; the last 0 pads.
    assert native.decode_numpress_integer(bytes.fromhex("8756ff80")).tolist() == [0, 5, 255, 0]
    head = np.array(2.0, ">f8").tobytes() + np.array([10, 20], "<u4").tobytes()
    assert native.decode_numpress_linear(head + b"\xfe").tolist() == [5, 10, 14]


@given(st.lists(st.tuples(st.floats(), st.integers(-(2**63), 2**63 - 1), st.booleans())))
def test_numbers_are_written_as_python_does(rows):
    columns = {
        name: np.array([row[place] for row in rows], dtype)
        for place, (name, dtype) in enumerate({"f": float, "i": np.int64, "b": bool}.items())
    }
    write_table(columns, stream := io.StringIO())
    expected = [["" if math.isnan(f) else repr(f), str(i), str(b)] for f, i, b in rows]
    assert list(csv.reader(io.StringIO(stream.getvalue()))) == [["f", "i", "b"], *expected]
