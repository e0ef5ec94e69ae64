"""Calibrants, formula tables and FASTA."""

import pytest

from mzkern import Formula, InputError, MzkernWarning
from mzkern.io import read_calibrants, read_fasta, read_formula_table


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "file.txt").write_bytes(text.encode(encoding))
        return tmp_path / "file.txt"

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "149.060803\n153.019332\n",
        "# Name; m/z value; charge; ion formula; ccs [A^2]\r\n\r\n"
        "C9H9O2 149.060803 1- C9H9O2\r\nC7H5O4 153.019332 1- C7H5O4\r\n",
        "# Ion name; m/z; charge\na 149.060803 1- 131.5\nb 153.019332 1- 122.5\n",
        "My standards\nname;Mass\na;149,060803\nb;153,019332\n",
        "m/z,Theoretical m/z\n149.0612,149.060803\n153.0198,153.019332\n",
        "name,m/z\na,149.060803\nb,153.019332\nTotal,302.080135\n",
        "name\tMass\ntotal\t\na\t149.060803\nb\t153.019332\n",
        "sumatriptan 149.060803\nb 153.019332\nSum: 302.080135\n",
        "1\ta\t149.060803\n2\tb\t153.019332\n",
    ],
)
def test_calibrants(saved, text, encoding):
    assert list(read_calibrants(saved(text, encoding))) == [149.060803, 153.019332]


def test_bruker_reference_file(data_dir):
    mz = read_calibrants(data_dir / "formula/SRFA.ref")
    assert (len(mz), mz[0], mz[-1]) == (60, 149.060803, 999.107395)


@pytest.mark.parametrize(
    "text",
    [
        "LM_ID\tNAME\tABBREVIATION\tFORMULA\nL1\tPalmitic acid\tFA 16:0\tC16H32O2\n"
        "L2\tIsopalmitic acid\tFA 16:0\tC16H32O2\nL3\tcholine\t\tC5H14NO+\n",
        "My list\n\nMolecular Formula;Name\nC16 H32 O2;FA 16:0\nC5H14NO+;choline\n",
        "FA 16:0,C16H32O2\ncholine,C5H14NO+\n",
    ],
)
def test_formula_tables(saved, text):
    formulas = [Formula("C16H32O2"), Formula("C5H14NO", 1)]
    assert read_formula_table(saved(text)) == (formulas, ["FA 16:0", "choline"])


def test_a_few_generic_formulas_are_left_out_aloud(saved):
    text = "formula\n" + "".join(f"C{n}H4\n" for n in range(2, 22)) + "C5H9O2R\n"
    with pytest.warns(MzkernWarning, match=r"line 22: .*'C5H9O2R'"):
        assert len(read_formula_table(saved(text))[0]) == 20


def test_fasta(saved):
    text = "; a note\r\n>sp|P1| one\r\nMKW vtf 10\r\nIS*\r\n\r\n>two\r\nA-G\r\n>two\r\nX"
    assert read_fasta(saved(text, "utf-16")) == {
        "sp|P1| one": "MKWVTFIS",
        "two": "AG",
        "two (2)": "X",
    }


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (read_calibrants, "149.06\n15x.2\n160.5\n", r"line 2: .*'15x.2'"),
        (read_calibrants, "149.06\n-153.2\n", "line 2: .*not positive"),
        (read_calibrants, "C9H9O2\n", "line 1: 'C9H9O2' holds no m/z"),
        (read_formula_table, "name,formula\na,C2H6\nb,C2Xx\n", r"line 3: .*'Xx'"),
        (read_formula_table, "name,mass\na,30.04\n", "no column 'formula'"),
        (read_fasta, "MKWV\n", "line 1: 'MKWV' is no '>' header"),
        (read_fasta, ">a\nMK,WV\n", "line 2: ',' is no amino acid"),
        (read_fasta, ">a\nMK\n>b\n", "line 3: 'b' has no sequence"),
    ],
)
def test_faults_name_the_place(saved, read, text, cause):
    with pytest.raises(InputError, match=rf"file\.txt: .*{cause}"):
        read(saved(text))
