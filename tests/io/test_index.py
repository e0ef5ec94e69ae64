"""A range of time is found through the index of an mzML file, if that can be trusted."""

import re

import pytest

from mzkern import InputError, io
from mzkern.signals import Scan


@pytest.fixture(autouse=True)
def use_any_index(monkeypatch):
    monkeypatch.setattr("mzkern.io.runs._mzml_index._LEAST_BYTES", 0)
    monkeypatch.setattr("mzkern.io.runs._mzml_index._PIECE_BYTES", 500)


def indexed(path, times, *, functions=None, shift=0):
    functions = functions or [None] * len(times)
    scans = (Scan([1], [t], t, function=f) for t, f in zip(times, functions, strict=True))
    io.write_mzml(scans, path)
    data = path.read_bytes().replace(b"<mzML", b"<indexedmzML><mzML")
    entries = b"".join(
        b'<offset idRef="%s">%d</offset>\n' % (found[1], found.start() + shift)
        for found in re.finditer(rb'<spectrum index="\d+" id="([^"]*)"', data)
    )
    index = b'<indexList count="1"><index name="spectrum">%s</index></indexList>' % entries
    path.write_bytes(
        b"%s%s<indexListOffset>%d</indexListOffset></indexedmzML>" % (data, index, len(data))
    )
    return path


def times_between(path, start, end):
    return [scan.time for scan in io.read_run(path, time_range=(start, end))]


def test_only_the_range_is_read(tmp_path):
    path = indexed(tmp_path / "run.mzML", range(100))
    assert times_between(path, 97, None) == [97, 98, 99]
    assert times_between(path, None, 1) == [0, 1]
    with pytest.raises(InputError, match="the run has times from 0 to 99 s"):
        io.read_traces(path, time_range=(200, 300))
    path.write_bytes(path.read_bytes().replace(b"</binary>", b"</broken>", 1))
    assert times_between(path, 40, 42.5) == [40, 41, 42]
    with pytest.raises(InputError, match="mismatched tag"):
        times_between(path, None, None)


@pytest.mark.parametrize(
    ("times", "options"),
    [
        ([*range(50), *range(50)], {}),
        ([*range(99), 11], {"functions": [1] * 99 + [2]}),
        (range(100), {"shift": 3}),
    ],
)
def test_another_order_or_a_stale_index_loses_no_scan(tmp_path, times, options):
    path = indexed(tmp_path / "run.mzML", times, **options)
    assert times_between(path, 10, 12) == [time for time in times if 10 <= time <= 12]
