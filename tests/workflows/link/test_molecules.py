"""What a molecule is, whether it is there at all, and how far the masses can be trusted."""

import contextlib

import numpy as np
import pandas as pd
import pytest

from mzkern import MzkernWarning
from mzkern.formula import Formula
from mzkern.signals import Pseudospectra
from mzkern.workflows.link import _scoring, link_spectra

pytestmark = pytest.mark.filterwarnings("ignore:the runs share no ions")


def spectrum(text):
    """Make one spectrum, with its isotope peaks, from ion formulas and their heights."""
    rows = []
    for formula, height in zip(text.split()[::2], text.split()[1::2], strict=True):
        pattern = Formula(formula, 1).isotope_pattern()
        shares = pattern.intensity / pattern.intensity.max()
        rows += zip(pattern.mz[shares > 0.01], float(height) * shares[shares > 0.01], strict=True)
    return pd.DataFrame(rows, columns=["mz", "into"]).assign(rt=10.0, pcgroup=1)


DODECANE = "C3H7 80 C4H7 15 C4H9 100 C5H9 8 C5H11 60 C6H11 5 C6H13 35 C7H15 8 C8H17 5 C9H19 3"
TBDMS = "C3H9Si 80 C2H7OSi 20 C5H15OSi2 70 C9H22NSi 100 C11H28NOSi2 60 C12H28NO2Si2 45"
SILOXANE = "C3H9Si 20 C3H9O2Si2 12 C4H13O3Si3 9 C5H13O4Si4 5 C6H17O4Si4 8 C7H21O4Si4 100"
TELOMER = (
    "CF3 40 C3H3F2 60 C2F5 20 C3F5 30 CH2I 25 C3F7 15 C5F9 9 C8F15 12 C10H3F16 30 C10H4F17I 70"
)
PHTHALATE = "C5H5 8 C6H4 9 C7H4O 7 C7H5O2 7 C8H5O3 100 C10H8O3 8 C10H9O3 25"


@pytest.mark.parametrize(
    ("ei", "soft", "ionisation", "formula", "ion", "seen"),
    [
        (DODECANE, "C12H25 100", "methane", "C12H26", "[M-H]+", "[M-H]+"),
        (
            f"{TBDMS} C15H34NO2Si2 2",
            "C12H28NO2Si2 100 C16H38NO2Si2 1",
            *("fi", "C16H37NO2Si2", "[M-C4H9]+", "[M+H]+; [M-C4H9]+"),
        ),
        (
            f"{SILOXANE} C7H23O5Si4 10",
            "C8H25O4Si4 100 C10H29O4Si4 15",
            *("methane", "C8H24O4Si4", "[M+H]+", "[M+H]+; [M+C2H5]+"),
        ),
        (TELOMER, "C10H5F17I 100", "methane", "C10H4F17I", "[M+H]+", "[M+H]+"),
    ],
)
def test_a_molecule_is_read_from_whichever_ions_it_gives(ei, soft, ionisation, formula, ion, seen):
    links = link_spectra(
        spectrum(ei), spectrum(soft), ionisation=ionisation, ppm=2, min_probability=0
    )
    first = links.candidates.iloc[0]
    assert (first["neutral_formula"], first["ion"], first["ions_seen"]) == (formula, ion, seen)
    assert "; ".join(links.ions.query("rank == 1")["ion"]) == seen
    assert (links.to_spectra()[0].formula, links.to_spectra()[0].adduct) == (formula, ion)


def test_no_formula_is_stated_where_the_soft_run_has_only_fragments():
    ei, fragments = spectrum(PHTHALATE), "C8H5O3 100 C10H9O3 30"
    absent = link_spectra(ei, spectrum(fragments))
    assert absent.spectra[["formula", "reason"]].iloc[0].tolist() == [
        "",
        "the molecular ion seems absent",
    ]
    assert (absent.to_spectra()[0].precursor_mz, absent.to_spectra()[0].formula) == (None, "")
    assert link_spectra(ei, spectrum(fragments), min_probability=0).to_spectra()[0].formula

    present = link_spectra(ei, spectrum(f"{fragments} C12H15O4 60 C14H19O4 8"))
    assert present.spectra["formula"].tolist() == ["C12H14O4"]
    total = present.candidates["probability"].sum() + present.spectra["probability_absent"].sum()
    assert 0.9 < total <= 1 + 1e-9


def test_runs_of_different_samples_get_a_warning(pair):
    other = Pseudospectra(pair.ci.mz, 20 - pair.ci.rt_min, pair.ci.intensity, pair.ci.group)
    with pytest.warns(MzkernWarning, match="may not belong together"):
        link_spectra(pair.ei, other, align=False, rt_tolerance=0.03)


def test_each_spectrum_loses_its_own_bias():
    offsets = np.random.default_rng(0).permutation(np.linspace(-4, 4, 12))
    kinds = [(DODECANE, "C12H25 100"), (PHTHALATE, "C12H15O4 100 C14H19O4 12")] * 6

    def run(side, offsets):
        return pd.concat(
            spectrum(kind[side]).eval(f"mz = mz * {1 + 1e-6 * ppm}").assign(rt=5 + k, pcgroup=k)
            for k, (kind, ppm) in enumerate(zip(kinds, offsets, strict=True))
        )

    links = link_spectra(run(0, offsets), run(1, offsets[::-1]), align=False)
    np.testing.assert_allclose(links.spectra["bias_ppm"], offsets, atol=0.7)
    first = links.candidates.query("rank == 1")["neutral_formula"]
    assert first.tolist() == ["C12H26", "C12H14O4"] * 6


def test_a_quadrupole_is_refused_however_many_decimals_it_has(pair):
    table = pair.ei.to_frame()
    table["mz"] += np.random.default_rng(0).normal(0.05, 0.08, len(table))
    with pytest.raises(ValueError, match="the EI run has no accurate mass"):
        link_spectra(table, pair.ci)


def test_an_ei_run_alone_shows_the_molecular_ions_that_it_has(pair):
    stated = link_spectra(pair.ei).spectra["formula"].set_axis(pair.truth["compound"])
    assert stated[["atrazine", "hexachlorobenzene"]].tolist() == ["C8H14ClN5", "C6Cl6"]
    assert stated[["succinic acid 2TMS", "dibutyl phthalate"]].tolist() == ["", ""]
    with pytest.raises(ValueError, match="needs a soft-ionisation run"):
        link_spectra(pair.ei, method="msdecipher")


def test_a_wide_tolerance_shows_progress(pair, monkeypatch):
    done = []
    bar = contextlib.nullcontext(done.append)
    monkeypatch.setattr(_scoring, "progress_bar", lambda *_, shown: bar if shown else None)
    light = pair.ei.to_frame().query("pcgroup <= 12 and mz < 200")
    link_spectra(light, pair.ci, ppm=100, progress=True)
    assert done == [11, 12]
