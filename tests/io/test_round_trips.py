import csv
import dataclasses
import gzip
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from mzkern import io
from mzkern.signals import IonTraces, Scan, Spectrum

masses = st.floats(1e-3, 1e6)
heights = st.floats(0, 1e15)
polarities = st.sampled_from([None, "positive", "negative"])
charges = st.sampled_from([None, 1, -1, 12])
names = st.text(st.characters(exclude_categories=["C", "Z"]), min_size=1, max_size=9)


@st.composite
def scans(draw):
    size = draw(st.integers(0, 5))
    values = st.lists(masses, min_size=size, max_size=size)
    mobility = draw(st.none() | masses | values)
    return Scan(
        draw(values),
        draw(values),
        draw(heights | st.just(np.nan)),
        draw(st.integers(1, 3)),
        draw(polarities),
        mobility,
        mobility_unit="" if mobility is None else draw(st.sampled_from(["ms", "Vs/cm2"])),
        centroided=draw(st.none() | st.booleans()),
        collision_energy=draw(st.none() | heights),
        precursor_mz=draw(st.none() | masses),
        precursor_charge=draw(charges),
        function=draw(st.none() | st.integers(1, 3)),
        analyzer=draw(st.sampled_from(["", "FTMS"])),
    )


@st.composite
def spectra(draw):
    mz = sorted(draw(st.lists(masses, max_size=5)))
    charge = draw(charges)
    return Spectrum(
        mz,
        [draw(heights) for _ in mz],
        tuple(draw(st.sampled_from(["", "C2H5+", "a; 1 2"])) for _ in mz),
        name=draw(names),
        precursor_mz=draw(st.none() | masses),
        time=draw(st.none() | st.integers(0, 800).map(lambda quarters: 15.0 * quarters)),
        charge=charge,
        polarity=draw(st.sampled_from([None, "negative" if (charge or 0) < 0 else "positive"])),
        ms_level=draw(st.sampled_from([None, 1, 2])),
        adduct=draw(st.sampled_from(["", "[M+H]+"])),
        formula=draw(st.sampled_from(["", "C6H12O6"])),
        metadata=draw(st.dictionaries(st.sampled_from(["COMMENT", "DB#"]), names)),
    )


def assert_same(read, written, *, but=()):
    for field in dataclasses.fields(written):
        if field.name not in but:
            ours, theirs = getattr(read, field.name), getattr(written, field.name)
            np.testing.assert_equal(ours, theirs, err_msg=field.name)


@given(st.lists(scans(), max_size=3), st.booleans())
def test_mzml(tmp_path, written, compress):
    io.write_mzml(written, path := tmp_path / "run.mzML", compress=compress)
    for ours, theirs in zip(io.read_run(path), written, strict=True):
        assert_same(ours, theirs, but=["id"])


@pytest.mark.parametrize(("write", "lost"), [(io.write_msp, []), (io.write_mgf, ["labels"])])
@given(st.lists(spectra(), min_size=1, max_size=3))
def test_libraries(tmp_path, write, lost, written):
    write(written, path := tmp_path / "library")
    for ours, theirs in zip(io.read_spectra(path), written, strict=True):
        assert_same(ours, theirs, but=lost)


@given(
    st.lists(masses, min_size=1, max_size=15),
    st.integers(1, 4),
    st.sampled_from([("time", "s"), ("drift time", "ms"), ("scan", ""), ("pixel", "")]),
)
def test_traces(tmp_path, mz, rows, axis):
    rng = np.random.default_rng(rows)
    pixels = np.arange(rows)[:, None] * [1, 2] if axis[0] == "pixel" else None
    values = rng.normal(size=(rows, len(mz))) * 10.0 ** rng.integers(-20, 20, len(mz))
    written = IonTraces(
        mz, rng.random(rows), values, axis_name=axis[0], axis_unit=axis[1], pixels=pixels
    )
    io.write_traces(written, path := tmp_path / "matrix.csv")
    assert_same(io.read_traces(path), written)


@given(st.lists(st.text('=+-@1a, \t"\n\ré', max_size=6), min_size=1, max_size=4))
def test_text_stays_text(tmp_path, texts):
    io.write_table(pd.DataFrame({"=title": texts}), path := tmp_path / "table.csv")
    with path.open(newline="", encoding="utf-8") as stream:
        title, *cells = (cell for (cell,) in csv.reader(stream))
    assert title == "'=title"
    for cell, text in zip(cells, texts, strict=True):
        assert cell.removeprefix("'") == text.replace("\r\n", "\n").replace("\r", "\n")
        if cell.lstrip().startswith(("=", "+", "-", "@")):
            assert not cell.strip("+-") or np.isfinite(float(cell))


def test_columns_of_every_kind(tmp_path):
    frame = pd.DataFrame(
        {
            "single": np.array([0.1, np.nan], np.float32),
            "nullable": pd.array([-1, None], "Int64"),
            "category": pd.Categorical(["-x", None]),
            "huge": np.array([2**64 - 1, 0], np.uint64),
        },
        index=pd.Index([7, 8], name="id"),
    )
    io.write_table(frame, path := tmp_path / "table.csv")
    assert path.read_text() == (
        "id,single,nullable,category,huge\n7,0.1,-1,'-x,18446744073709551615\n8,,,,0\n"
    )


def test_a_writer_that_fails_leaves_the_old_file(tmp_path):
    (path := tmp_path / "run.mzML").write_text("old")
    with pytest.raises(TypeError, match="scans"):
        io.write_mzml([Scan([1], [1]), None], path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_name_cannot_break_out_of_its_line(tmp_path):
    for write in (io.write_msp, io.write_mgf):
        write(Spectrum([1], [2], name="a\nEND IONS\nNum Peaks: 9"), path := tmp_path / "library")
        assert io.read_spectra(path)[0].name == "a END IONS Num Peaks: 9"


def test_pyteomics_reads_what_is_written(tmp_path):
    mgf, mzml = (pytest.importorskip(f"pyteomics.{name}") for name in ("mgf", "mzml"))
    vocabulary = pytest.importorskip("psims.controlled_vocabulary").ControlledVocabulary
    spectrum = Spectrum([2, 1], [20, 10], name="a", precursor_mz=9.5, charge=-1, time=3)
    io.write_mgf(spectrum, path := tmp_path / "a.mgf")
    with mgf.MGF(str(path)) as reader:
        (record,) = reader
    assert (record["params"]["pepmass"][0], record["params"]["charge"]) == (9.5, [-1])
    assert record["intensity array"].tolist() == [10, 20]

    io.write_mzml([Scan([100.1], [5], 3.0, 2, mobility=[0.5], mobility_unit="ms")], path)
    with gzip.open(str(files("psims.controlled_vocabulary.vendor") / "psi-ms.obo.gz")) as terms:
        cv = vocabulary.from_obo(terms)
    with mzml.MzML(str(path), use_index=False, cv=cv) as reader:
        (record,) = reader
    assert (record["ms level"], *record["m/z array"]) == (2, 100.1)
    assert record["raw ion mobility drift time array"].tolist() == [0.5]
