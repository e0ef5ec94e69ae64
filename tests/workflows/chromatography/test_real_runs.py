"""Known values of public runs. Those of faahKO and the alkanes are model-labelled."""

import numpy as np
import pytest

from mzkern import io
from mzkern.workflows.chromatography import align, deconvolve
from reference.chromatography import recurs

pytestmark = pytest.mark.filterwarnings("ignore:.*point_count disagrees")
NUCLEOSIDES = [
    (258.1084, 205.0),
    (272.0877, 270.1),
    (259.0925, 291.1),
    (268.1040, 219.4),
    (252.1091, 241.5),
    (269.0880, 263.3),
]


@pytest.fixture
def compounds_of(data_dir):
    return lambda name: deconvolve(io.read_run(data_dir / "chromatography" / name))


def test_each_nucleoside_is_a_compound_with_its_isotope(compounds_of):
    found = compounds_of("nucleosides.mzML.gz")
    ions = found.ions_frame()
    for mz, time in NUCLEOSIDES:
        own = ions[np.abs(ions["mz"] - mz) < 0.003].nlargest(1, "intensity").iloc[0]
        assert found.apex[own["compound"] - 1] == pytest.approx(time, abs=1)
        heavy = ions[
            (ions["compound"] == own["compound"]) & (abs(ions["mz"] - mz - 1.0034) < 0.002)
        ]
        assert 0.07 < heavy["intensity"].sum() / own["intensity"] < 0.14
        assert "13C" in heavy["annotation"].iloc[0]


def test_each_alkane_is_one_compound(compounds_of):
    found = compounds_of("gc_alkanes.mzML.gz")
    times = [612.4, 680.0, 744.5, 806.2, 865.1, 975.3, 1076.8, 1171.9]
    np.testing.assert_allclose(found.apex[found.area > 0.01 * found.area.max()], times, atol=0.4)


def test_compounds_recur_in_a_replicate(compounds_of):
    assert recurs(*(compounds_of(f"LB12HL_{name}.mzML.gz") for name in ("CD", "EF"))).mean() >= 0.8


def test_knock_out_mice_differ_from_wild_types(compounds_of):
    names = [f"{kind}{number}" for kind in ("ko", "wt") for number in (18, 19, 21)]
    study = align(compounds_of(f"faahko/{name}.CDF") for name in names)
    assert study.names == tuple(names)

    def row(mz, start, end):
        (at,) = np.flatnonzero(
            (np.abs(study.base_peak_mz - mz) < 0.3) & (start <= study.apex) & (study.apex <= end)
        )
        return at

    for place in [(300.2, 3382, 3409), (326.2, 3406, 3428), (328.2, 3625, 3644)]:
        areas = study.areas[row(*place)]
        assert areas[:3].min() >= 5 * areas[3:].max()
    assert np.ptp(np.log2(study.areas[row(343.0, 2681, 2692)])) < 1
    assert not study.filled[row(524.2, 3705, 3749)].any()
