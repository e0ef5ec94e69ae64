"""Peak lists with known formulas, for the studies of the ranking. Needs MZKERN_TEST_DATA."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from composition_prior import fit_prior
from pyteomics.mass import Composition

from mzkern import Formula, find_formulas
from mzkern.annotation import Prior
from mzkern.formula import Adduct
from mzkern.io import read_peaks, read_spectra, read_traces
from mzkern.signals import PeakList
from mzkern.simulate import deposit

DATA = Path(os.environ["MZKERN_TEST_DATA"], "formula")
BROAD = "C1-90 H0-200 N0-4 O0-30 S0-2 P0-1"
WIDE = {"C": 50, "H": 100, "N": 10, "O": 15, "S": 3, "P": 2, "F": 20, "Cl": 6, "Br": 3, "I": 3}
DRUGS = "C0-50 H0-100 N0-10 O0-15 S0-3 P0-2 F0-20 Cl0-6 Br0-3 I0-3 Si0-5"

Case = tuple[PeakList, dict[int, str], dict[str, Any]]
"""Peaks, the true formula of some of them, and the search."""


def precursors() -> Iterator[Case]:
    """MassBank's MS2 spectra of molecules under 600 Da, with a prior that saw none of them.

    Sodium lies outside the bounds, and those ions are left out.
    """
    spectra = read_spectra(DATA / "massbank_ms2.msp.gz")
    prior, rng = fit_prior(without=[each.formula for each in spectra]), np.random.default_rng(0)
    for spectrum in spectra:
        molecule, adduct = Formula(spectrum.formula), Adduct(spectrum.adduct)
        ion = adduct.ion_of(molecule)
        atoms = ion.counts
        if molecule.mass >= 600 or any(n > WIDE.get(symbol, 0) for symbol, n in atoms.items()):
            continue
        peaks, place = _with_noise(spectrum, ion.mz, rng)
        search = {"elements": WIDE, "ppm": 5, "charge": adduct.charge, "prior": prior}
        yield peaks, {place: str(ion)}, search | {"precursor": peaks.mz[place]}


def casmi_precursors() -> Iterator[Case]:
    """CASMI's spectra, without intensities: those on which the fragments were weighted."""
    table = pd.read_csv(DATA / "casmi_annotated_peaks.tsv", sep="\t")
    priors, rng = _priors_by_half(table), np.random.default_rng(0)
    for _, rows in table.groupby("accession"):
        molecule, adduct = rows[["compound_formula", "precursor_type"]].iloc[0]
        ion = Adduct(adduct).ion_of(molecule)
        if ion.mz < 600 and all(n <= WIDE.get(symbol, 0) for symbol, n in ion.counts.items()):
            spectrum = PeakList(rows["mz"], np.ones(len(rows)))
            peaks, place = _with_noise(spectrum, ion.mz, rng, has_heights=False)
            search = {"elements": WIDE, "ppm": 5, "charge": ion.charge, "prior": priors[molecule]}
            yield peaks, {place: str(ion)}, search | {"precursor": peaks.mz[place]}


def _priors_by_half(table: pd.DataFrame) -> dict[str, Prior]:
    """Deal CASMI's compounds into two halves, and give each a prior that was fitted without it."""
    compounds, priors = sorted(set(table["compound_formula"])), {}
    for half in (compounds[::2], compounds[1::2]):
        priors |= dict.fromkeys(half, fit_prior(without=half))
    return priors


def _with_noise(
    spectrum: PeakList, precursor: float, rng: np.random.Generator, *, has_heights: bool = True
) -> tuple[PeakList, int]:
    """Add a third as many weak peaks, half with an organic mass defect, and find the precursor.

    Where none was measured, its calculated m/z is added with an error of 1.5 ppm.
    """
    noise = rng.uniform(50, precursor - 1, max(len(spectrum) // 3, 3))
    noise[::2] = np.rint(noise[::2]) * (1 + rng.normal(5e-4, 2e-4, len(noise[::2])))
    weak = spectrum.intensity.min() * rng.lognormal(0.5, 0.7, len(noise)) ** has_heights
    mz, heights = np.append(spectrum.mz, noise), np.append(spectrum.intensity, weak)
    place = int(np.abs(mz - precursor).argmin())
    if abs(mz[place] / precursor - 1) <= 5e-6:
        return PeakList(mz, heights), place
    measured = precursor * (1 + 1e-6 * np.clip(rng.normal(0, 1.5), -4.5, 4.5))
    return PeakList(np.append(mz, measured), np.append(heights, np.nan)), len(mz)


def gold_and_salt() -> Iterator[Case]:
    """Clusters in an OrbiSIMS list (model-labelled)."""
    peaks = read_peaks(DATA.parent / "sims/orbisims_peaks.txt")
    names = ["AuS", "C2AuN2", "CHAuNS", "AuHS2", "AuH2S2", "AuCl2"]
    ions = [Formula(name, -1) for name in (*names, *(f"Na{n}Cl{n + 1}" for n in range(2, 9)))]
    truth = {int(np.abs(peaks.mz - ion.mz).argmin()): str(ion) for ion in ions}
    elements = "C0-60 H0-120 N0-6 O0-14 S0-3 P0-2 Na0-8 Cl0-9 Au0-4"
    yield peaks, truth, {"elements": elements, "ppm": 2, "charge": -1}


def depth_profiles() -> Iterator[Case]:
    """The analysts' labels in two ToF-SIMS profiles, where they name no minor isotope.

    The bounds are the most atoms of each element in a file's labels. Labels that lie beyond the
    tolerance of 100 ppm are left out.
    """
    for name, charge in (("depth_device_negative.txt", -1), ("depth_film_positive.txt", 1)):
        peaks = read_traces(DATA.parent / "sims" / name).mean_spectrum()
        ions = {
            peak: Formula(label[:-1].replace("_", ""), charge)
            for peak, label in enumerate(peaks.labels)
            if "^" not in label
        }
        symbols = dict.fromkeys(symbol for ion in ions.values() for symbol in ion.counts)
        most = {each: max(ion.counts.get(each, 0) for ion in ions.values()) for each in symbols}
        truth = {p: str(ion) for p, ion in ions.items() if abs(peaks.mz[p] / ion.mz - 1) <= 1e-4}
        yield peaks, truth, {"elements": most, "ppm": 100, "charge": charge}


def fulvic_acid(added: str = "") -> Iterator[Case]:
    """As published or, with ``added`` atoms, moved to another class and without isotopologues."""
    table = pd.read_csv(DATA / "Auto_SRFA_QC.csv")
    if added:
        table = table[table["Is Isotopologue"] == 0].reset_index(drop=True)
    own = table.loc[table["Is Isotopologue"] == 0, "Molecular Formula"]
    truth = {peak: str(Formula(text + added) - "H") for peak, text in own.items()}
    peaks = PeakList(table["m/z"] + (Formula(added).mass if added else 0), table["Peak Height"])
    yield peaks, truth, {"elements": BROAD, "ppm": 1, "charge": -1}


def soil_fulvic_acid(pattern: str) -> Iterator[Case]:
    """A 15 T list blurred by 0.4 ppm. The truth is the only formula within 0.15 ppm before that."""
    peaks = read_peaks(DATA / "ESFA_15T_3sFID_calibrated.txt")
    light = np.flatnonzero(peaks.mz < 450)  # heavier peaks seldom have just one
    nearby = np.searchsorted(peaks.mz, peaks.mz[light] - 1.003355 + [[-2e-4], [2e-4]])
    light = light[nearby[0] == nearby[1]]  # no 13C peaks
    found = find_formulas(peaks.mz[light], BROAD, ppm=0.15, adduct="[M-H]-", rules="golden")
    found = found.select(np.diff(found.offsets)[found.peak] == 1)
    named = zip(light[found.peak], found.formulas(), strict=True)
    truth = {peak: formula for peak, formula in named if re.search(pattern, formula)}
    mz = peaks.mz * np.random.default_rng(0).normal(1, 0.4e-6, len(peaks))
    yield PeakList(mz, peaks.intensity), truth, {"elements": BROAD, "ppm": 2, "charge": -1}


def fragments(elements: str, *, only: str = "") -> Iterator[Case]:
    """Each MS/MS spectrum by itself, without intensities; ``only`` is a pattern of compounds."""
    table = pd.read_csv(DATA / "casmi_annotated_peaks.tsv", sep="\t")
    priors = _priors_by_half(table)
    for _, rows in table[table["compound_formula"].str.match(only)].groupby("accession"):
        ions = [Formula(text) for text in rows["ion_formula"]]
        search = {"elements": elements, "ppm": 6, "charge": ions[0].charge, "dbe": (-1.5, None)}
        search["prior"] = priors[rows["compound_formula"].iloc[0]]
        yield PeakList(rows["mz"], np.ones(len(rows))), dict(enumerate(map(str, ions))), search


def simulated_peptides() -> Iterator[Case]:
    """The a, b and y ions of a random protein's stretches, with their 13C peaks."""
    rng = np.random.default_rng(0)
    protein = "".join(rng.choice(list("ACDEFGHIKLMNPQRSTVWY"), 150))
    ions = {
        Formula(dict(Composition(sequence=protein[start : start + length], ion_type=kind))) + cation
        for start in range(len(protein))
        for length in range(2, 6)
        for kind in "aby"
        for cation in ("H+", "Na+")
    }
    ordered = sorted(ions, key=str)
    mz = np.array([ion.mz for ion in ordered])
    height = rng.lognormal(8 - mz / 150, 1)
    heavy = height * 0.0108 * np.array([ion.counts["C"] for ion in ordered])
    seen = heavy > np.quantile(height, 0.1)
    mz = np.append(mz, mz[seen] + 1.003355) * rng.normal(1, 0.5e-6, len(mz) + seen.sum())
    search = {"elements": "C4-100 H8-200 N0-20 O0-20 S0-2 Na0-1", "ppm": 2, "charge": 1}
    yield PeakList(mz, np.append(height, heavy[seen])), dict(enumerate(map(str, ordered))), search


def simulated_deposit() -> Iterator[Case]:
    sample = deposit(peaks=13_437, scans=100)
    own = ~sample.is_isotopologue & (np.array(sample.kinds) != "noise")
    truth = {peak: sample.formulas[peak] for peak in np.flatnonzero(own)}
    yield sample.traces.mean_spectrum(), truth, {"elements": BROAD, "ppm": 2, "charge": -1}
