import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

from mzkern import MzkernWarning
from mzkern.formula import Formula
from mzkern.signals import Pseudospectra, Run, Scan
from mzkern.simulate import gc_run_pair
from mzkern.workflows.link import link_spectra


@pytest.fixture(scope="module")
def links(pair):
    return link_spectra(pair.ei, pair.ci)


def later(run, minutes):
    return Pseudospectra(run.mz, run.rt_min + minutes, run.intensity, run.group)


@pytest.mark.parametrize("with_standards", [True, False])
def test_the_papers_compounds_are_found(data_dir, skeletonema, with_standards):
    ei, ci, standards = skeletonema
    links = link_spectra(ei, ci, standards=standards if with_standards else None)

    found = pd.read_csv(data_dir / "gc/table3_truth.csv").merge(links.candidates, on="ei_id")
    found = found[(found["mz"] / found["mh_mz_theory"] - 1).abs() < 5e-6]
    found = found.drop_duplicates("compound")
    scores = links.candidates.groupby("ei_id")["score"]
    ahead = [(scores.get_group(row.ei_id) >= row.score).sum() for row in found.itertuples()]
    assert len(found) >= 33
    assert ahead.count(1) >= 29
    assert (found["formula"] == found["mh_formula"]).sum() >= 29


@pytest.mark.parametrize("ionisation", ["methane", "apci", "fi"])
def test_pesticides_halogens_and_derivatives_get_their_formulas(ionisation, best):
    pair = gc_run_pair(seed=1, ionisation=ionisation)
    found = best(pair, link_spectra(pair.ei, pair.ci, ionisation=ionisation))
    assert found["paper_pesticide"].sum() == 9
    assert found["formula"].tolist() == found["formula_true"].tolist()
    assert found["ci_id"].tolist() == found["ci_id_true"].tolist()
    assert found.loc["hexachlorobenzene", "neutral_formula"] == "C6Cl6"


def test_candidates_show_their_evidence(pair, links, best):
    found = best(pair, links)
    methionine, phthalate = found.loc["methionine 2TMS"], found.loc["dibutyl phthalate"]
    assert methionine["partners"] == "[M-CH3]+; [M+C2H5]+; [M+C3H5]+"
    assert (methionine["m_in_ei"], methionine["m_minus_ch3_in_ei"]) == (True, False)
    assert (phthalate["m_in_ei"], found.loc["proline 2TMS", "m_minus_ch3_in_ei"]) == (False, True)
    assert found["rt_difference_min"].abs().max() < 0.02
    assert found["explained"].between(0.6, 1).all()

    adduct = Formula("C10H15N4O2", 1).mz
    row = links.candidates[(links.candidates["mz"] - adduct).abs() < 1e-3].iloc[0]
    assert row["derived_from_mz"] == found.loc["caffeine", "mz"]


def test_every_peak_has_a_subformula_or_a_reason(pair, links, best):
    peaks = links.peaks
    assert len(peaks) == len(pair.ei.mz)
    assert ((peaks["formula"] == "") != (peaks["reason"] == "")).all()
    parents = best(pair, links).set_index("ei_id")["formula"]
    for peak in peaks[peaks["formula"] != ""].itertuples():
        ion, limits = Formula(peak.formula, 1), Formula(parents[peak.ei_id]).counts
        assert all(count <= limits[symbol] for symbol, count in ion.counts.items())
        assert peak.error_ppm == pytest.approx(1e6 * (peak.mz / ion.mz - 1), abs=1e-6)

    heavy = peaks[(peaks["mz"] - Formula("C6Cl4[37Cl]2", 1).mz).abs() < 1e-3]
    assert heavy["reason"].iloc[0].startswith("isotope of 281.81")


def test_scans_recover_partners_that_the_peak_list_lacks(pair, links, best):
    assert best(pair, links).loc["famphur", "partners"] == ""
    with_scans = best(pair, link_spectra(pair.ei, pair.ci, ci_raw=pair.ci_raw))
    assert with_scans.loc["famphur", "partners"] == "[M+C2H5]+; [M+C3H5]+"
    assert with_scans["formula"].tolist() == with_scans["formula_true"].tolist()


def test_ei_scans_recover_a_molecular_ion_that_the_peak_list_lacks(pair, best):
    table = pair.ei.to_frame()
    table = table[(table["mz"] - Formula("C7H17O2PS3", 1).mz).abs() > 3]
    for raw, seen in ((None, False), (pair.ei_raw, True)):
        assert (
            best(pair, link_spectra(table, pair.ci, ei_raw=raw)).loc["phorate", "m_in_ei"] == seen
        )


@pytest.mark.parametrize(("heavy_two", "formula"), [(0.32, "C13H12ClO3"), (0.0, "C12H12O4P")])
def test_scans_tell_chlorine_from_phosphorus(heavy_two, formula):
    mz = (Formula("C13H12ClO3", 1).mz + Formula("C12H12O4P", 1).mz) / 2
    fragments = [Formula(each, 1).mz for each in ("C5H5", "C6H5", "C6H6O", "C12H8", "C12H10O")]
    ei = pd.DataFrame({"mz": fragments, "rt": 5.0, "into": 1.0, "pcgroup": 1})
    ci = pd.DataFrame({"mz": [mz], "rt": 5.0, "into": 1.0, "pcgroup": 1})
    scan = Scan([90.0, mz, mz + 1.99705], [1.0, 1000, 1000 * heavy_two], 300.0, centroided=True)
    links = link_spectra(ei, ci, ci_raw=Run([scan]), align=False)
    assert links.candidates["formula"].tolist() == [formula]


def test_results_do_not_depend_on_row_order_threads_or_time_unit(pair, links):
    tables = [run.to_frame().sample(frac=1, random_state=0) for run in (pair.ei, pair.ci)]
    again = link_spectra(*(table.assign(note="extra") for table in tables), threads=3)
    pd.testing.assert_frame_equal(again.candidates, links.candidates, check_exact=True)

    with pytest.warns(MzkernWarning, match="read as seconds"):
        in_seconds = link_spectra(tables[0].assign(rt=60 * tables[0]["rt"]), tables[1])
    pd.testing.assert_frame_equal(in_seconds.candidates, links.candidates)


@pytest.mark.parametrize(("share", "right"), [(0.05, 19), (1.0, 16)])
def test_areas_may_be_missing(pair, best, share, right):
    rng = np.random.default_rng(0)
    tables = [run.to_frame() for run in (pair.ei, pair.ci)]
    for table in tables:
        table.loc[rng.random(len(table)) < share, "into"] = np.nan
    links = link_spectra(*tables)
    found = best(pair, links)
    assert ((found["mz"] - found["mz_true"]).abs() < 0.003).sum() >= right
    assert all(np.isfinite(spectrum.intensity).all() for spectrum in links.to_spectra())


@pytest.mark.parametrize("shift", [0.0, -1.0, 3.0])
def test_runs_are_aligned_by_their_shared_ions(shift):
    pair = gc_run_pair(shift_min=shift)
    alignment = link_spectra(pair.ei, pair.ci).alignment
    assert alignment.source == "shared ions"
    np.testing.assert_allclose(alignment(pair.standards[:, 0]), pair.standards[:, 1], atol=0.025)


def test_spectra_past_the_standards_are_linked(pair, best):
    links = link_spectra(pair.ei, pair.ci, standards=pair.standards[3:6], align=False)
    found = best(pair, links)
    inside = found["ei_rt_min"].between(9, 11)
    assert links.alignment.source == "standards"
    assert (found["formula"] == found["formula_true"])[~inside].sum() >= 9


def test_the_mass_tolerance_follows_the_instrument(links):
    coarse = gc_run_pair(error_ppm=4)
    assert links.settings["ppm"] == 4
    assert 10 <= link_spectra(coarse.ei, coarse.ci).settings["ppm"] <= 18


@pytest.mark.parametrize("seed", range(5))
def test_chance_matches_show_no_mass_bias_and_widen_no_tolerance(pair, seed):
    # Light ions of other elements than the reference ions' have only wrong formulas.
    light = pair.ci.mz < 180
    mz = pair.ci.mz + light * np.random.default_rng(seed).uniform(-0.04, 0.04, len(light))
    ci = Pseudospectra(mz, pair.ci.rt_min, pair.ci.intensity, pair.ci.group)
    settings = link_spectra(pair.ei, ci).settings
    assert (settings["ci_bias_ppm"], settings["ppm"]) == (0, 4)


def test_a_mass_bias_is_removed_but_measured_values_are_reported(pair, best):
    def biased(run, ppm):
        return Pseudospectra(run.mz * (1 + 1e-6 * ppm), run.rt_min, run.intensity, run.group)

    ei, ci = biased(pair.ei, -6), biased(pair.ci, 3)
    raw = Run(dataclasses.replace(scan, mz=scan.mz * (1 + 3e-6)) for scan in pair.ci_raw)
    links = link_spectra(ei, ci, ci_raw=raw)
    found = best(pair, links)
    assert links.settings["ei_bias_ppm"] == pytest.approx(-6, abs=0.3)
    assert found["formula"].tolist() == found["formula_true"].tolist()
    assert found.loc["famphur", "partners"] == "[M+C2H5]+; [M+C3H5]+"
    assert np.isin(found["mz"], ci.mz).all()
    assert links.peaks["mz"].tolist() == ei.mz.tolist()
    np.testing.assert_allclose(found["error_ppm"], 1e6 * (found["mz"] / found["mz_true"] - 1))
    assert link_spectra(ei, ci, recalibrate=False).settings["ei_bias_ppm"] == 0


def test_elements_and_partners_can_be_restricted(pair):
    links = link_spectra(
        pair.ei, pair.ci, elements="C H N O", differences=[28.031], min_differences=1, top=2
    )
    assert not links.candidates["formula"].str.contains("S|P|F|Cl|Br|I").any()
    assert set(links.candidates["partners"]) == {"[M+C2H5]+"}
    assert links.candidates["rank"].max() == 2
    assert set(link_spectra(pair.ei, pair.ci, differences=[]).candidates["partners"]) == {""}


def test_runs_with_nothing_in_common_say_so(pair):
    ci = pd.DataFrame({"mz": [61.12345], "rt": 10.0, "into": 1.0, "pcgroup": 1})
    with pytest.warns(MzkernWarning) as caught:
        links = link_spectra(pair.ei, ci, ei_raw=pair.ei_raw, ci_raw=pair.ci_raw)
    assert ["share no ions" in str(each.message) for each in caught] == [True, False]
    assert links.candidates.empty
    assert "no candidate" in set(links.peaks["reason"])
    assert all(spectrum.precursor_mz is None for spectrum in links.to_spectra())


def test_the_result_pickles(links):
    assert repr(pickle.loads(pickle.dumps(links))) == repr(links)
    pd.testing.assert_frame_equal(links.to_frame(), links.candidates)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "best"}, "method must be"),
        ({"ionisation": "esi"}, "ionisation must be"),
        ({"ppm": 0}, "ppm must be"),
        ({"rt_tolerance": 60}, "rt_tolerance must be at most"),
        ({"elements": "N O"}, "elements must include C and H"),
        ({"min_differences": 4}, "min_differences is more"),
        ({"differences": [np.nan]}, "differences must be finite"),
        ({"min_ei_peaks": 500}, "no spectrum of the EI run has 500 peaks"),
        ({"standards": [[6, 6.1], [7, 8.1], [8, 7.1]]}, "standards are out of order"),
        ({"standards": [[6, 60]]}, "do not overlap in time"),
    ],
)
def test_bad_arguments_are_named(pair, options, message):
    with pytest.raises(ValueError, match=message):
        link_spectra(pair.ei, pair.ci, **options)


def test_unusable_runs_are_refused(pair):
    with pytest.raises(ValueError, match="ci: the column 'pcgroup' is missing"):
        link_spectra(pair.ei, pair.ci.to_frame().drop(columns="pcgroup"))
    with pytest.raises(ValueError, match="the runs do not overlap in time"):
        link_spectra(pair.ei, later(pair.ci, 30))
    with pytest.raises(ValueError, match="at most two decimals"):
        link_spectra(pair.ei.to_frame().round({"mz": 0}), pair.ci)
    with pytest.raises(TypeError, match="ei must be"):
        link_spectra("EI.csv", pair.ci)

    scans = list(pair.ci_raw)
    elsewhere = Run(dataclasses.replace(scan, time=scan.time + 3600) for scan in scans[:9])
    with pytest.raises(ValueError, match="raw run and its peak list do not overlap"):
        link_spectra(pair.ei, pair.ci, ci_raw=elsewhere)
    with pytest.raises(ValueError, match="in order of time"):
        link_spectra(pair.ei, pair.ci, ci_raw=Run(scans[::-1]))
