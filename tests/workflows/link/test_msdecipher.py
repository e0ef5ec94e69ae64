import re

import numpy as np
import pandas as pd
import pytest

from mzkern import MzkernWarning
from mzkern.formula import Formula
from mzkern.workflows.link import link_spectra

# The paper's settings for its pesticides.
PESTICIDES = {
    "method": "msdecipher",
    "differences": [28.0313, 40.0313],
    "elements": "C50 H50 N50 O50 S50 Cl50 P50",
}


def formulas(cell):
    return set(re.findall(r"\[(.*?)\]", str(cell)))


@pytest.mark.parametrize("shuffled", [False, True])
def test_the_original_outputs_are_reproduced(data_dir, skeletonema, shuffled):
    ei, ci, standards = skeletonema
    if shuffled:
        ei, ci = (table.sample(frac=1, random_state=0) for table in (ei, ci))
    links = link_spectra(ei, ci, standards=standards, method="msdecipher")
    tables = links.to_msdecipher_tables()

    candidates = 0
    for path in (data_dir / "gc/original_outputs").glob("*.csv"):
        theirs, ours = pd.read_csv(path, dtype={"pcgroup": str}), tables[int(path.stem)]
        assert list(ours.columns) == list(theirs.columns)
        assert ours["pcgroup"].tolist() == theirs["pcgroup"].tolist()
        np.testing.assert_allclose(ours[["mz", "rt", "into"]], theirs[["mz", "rt", "into"]])
        assert [*map(formulas, ours["sum formula"])] == [*map(formulas, theirs["sum formula"])]
        is_candidate = theirs["pcgroup"].str.endswith("CI")
        misses = (ours["probability (%)"] - theirs["probability (%)"])[is_candidate]
        assert misses.abs().max() < 0.05
        candidates += is_candidate.sum()
    assert (candidates, len(tables)) == (184, 129)


def test_scans_recover_a_missing_adduct_and_rule_out_false_chlorine(pair, best):
    listed = best(pair, link_spectra(pair.ei, pair.ci, standards=pair.standards, **PESTICIDES))
    assert pd.isna(listed.loc["famphur", "mz"])
    assert "Cl" in listed.loc["phorate", "formula"]

    links = link_spectra(
        pair.ei, pair.ci, standards=pair.standards, ci_raw=pair.ci_raw, **PESTICIDES
    )
    found = best(pair, links).query("paper_pesticide")
    assert len(found) == 9
    assert found["formula"].tolist() == found["formula_true"].tolist()
    assert found.loc["famphur", "partners"] == "[M+C2H5]+; [M+C3H5]+"


def test_ei_scans_rule_out_false_chlorine_in_fragments(pair):
    ids = pair.truth.query("paper_pesticide")["ei_id"]

    def chlorinated(**raw):
        peaks = link_spectra(pair.ei, pair.ci, standards=pair.standards, **PESTICIDES, **raw).peaks
        peaks = peaks[peaks["ei_id"].isin(ids)]
        return (peaks["formula"] + peaks["other_formulas"]).str.contains("Cl").sum()

    assert chlorinated(ei_raw=pair.ei_raw) < chlorinated()


def test_spectra_outside_the_standards_are_skipped_unless_aligned(pair):
    options = {**PESTICIDES, "standards": pair.standards[3:]}
    for align, expected in ((None, False), (True, True)):
        links = link_spectra(pair.ei, pair.ci, align=align, **options)
        assert (links.candidates["ei_rt_min"] < 9).any() == expected


def alkane_runs():
    """One EI spectrum, and a CI spectrum of three ions that each have an adduct."""
    light = [Formula(each, 1).mz for each in ("C4H9", "C5H11", "C6H13")]
    ions = np.array([Formula(each, 1).mz for each in ("C10H23O", "C11H23O2", "C15H33O")])
    ei = pd.DataFrame({"mz": light, "rt": 5.0, "into": 100.0, "pcgroup": 1})
    areas = [900, 500, 100, 9, 5, 1]
    ci = pd.DataFrame({"mz": [*ions, *ions + 40.0313], "rt": 5.0, "into": areas, "pcgroup": 1})
    options = {"method": "msdecipher", "min_ei_peaks": 1, "min_ci_peaks": 1, "elements": "C H O"}
    return ei, ci, options


@pytest.mark.parametrize(("top_by", "formula"), [("mz", "C15H33O"), ("intensity", "C10H23O")])
def test_the_top_candidates_are_taken_by_mz_or_intensity(top_by, formula):
    ei, ci, options = alkane_runs()
    links = link_spectra(ei, ci, min_differences=1, top=1, top_by=top_by, **options)
    assert links.candidates["formula"].tolist() == [formula]
    assert links.candidates["score"].tolist() == pytest.approx([100])


def test_too_few_partners_leave_no_candidate():
    ei, ci, options = alkane_runs()
    with pytest.warns(MzkernWarning, match="no spectrum has a candidate"):
        links = link_spectra(ei, ci, **options)
    assert links.candidates.empty
    assert links.peaks["formula"].tolist() == ["C4H9", "C5H11", "C6H13"]
    assert links.to_msdecipher_tables() == {}
