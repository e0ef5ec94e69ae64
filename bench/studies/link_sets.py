"""Pairs of runs with known answers, for link_weights.py and link_accuracy.py.

Real spectra come from $MZKERN_TEST_DATA. A library has no times, so its spectra are given some.
"""

import functools
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mzkern.formula import Formula
from mzkern.io import read_pseudospectra, read_spectra
from mzkern.signals import Pseudospectra, Run, Scan, Spectrum

DATA = Path(os.environ["MZKERN_TEST_DATA"])
# The stretch of the paper's CI run, in minutes, in which library spectra are placed.
FIRST_MIN, LAST_MIN = 7.0, 40.0
FIRST_DECOY_GROUP = 10_000
METHANE_IONS = {"H": 1.0, "C2H5": 0.15, "C3H5": 0.05}

Peaks = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Case:
    """``truth`` has the neutral formula of each EI spectrum that counts; "" where none is right."""

    ei: Pseudospectra | Run
    ci: Pseudospectra | Run | None
    truth: dict[int, str]
    options: dict[str, Any] = field(default_factory=dict)


@functools.cache
def library(name: str) -> list[Spectrum]:
    return read_spectra(DATA / f"{name}.msp.gz")


@functools.cache
def paper_run(name: str) -> Pseudospectra:
    return read_pseudospectra(DATA / f"gc/{name}_spectra.csv")


def truth_of(spectra: Sequence[Spectrum]) -> dict[int, str]:
    return {number: str(Formula(each.formula)) for number, each in enumerate(spectra)}


def times_of(count: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(np.linspace(FIRST_MIN, LAST_MIN, count))


def as_run(spectra: Sequence[Peaks], times: np.ndarray) -> Pseudospectra:
    sizes = [len(mz) for mz, _ in spectra]
    mz, area = (np.concatenate(column) for column in zip(*spectra, strict=True))
    return Pseudospectra(mz, np.repeat(times, sizes), area, np.repeat(np.arange(len(sizes)), sizes))


def peaks_of(spectra: Sequence[Spectrum]) -> list[Peaks]:
    return [(each.mz, each.intensity) for each in spectra]


def keep(run: Pseudospectra, kept: np.ndarray) -> Pseudospectra:
    return Pseudospectra(run.mz[kept], run.rt_min[kept], run.intensity[kept], run.group[kept])


def among_decoys(run: Pseudospectra) -> Pseudospectra:
    """Add all peaks of the paper's CI run, with their real molecular ions and adducts."""
    decoys = paper_run("CI").to_frame()
    decoys["pcgroup"] += FIRST_DECOY_GROUP
    return Pseudospectra.from_frame(pd.concat([run.to_frame(), decoys]))


def with_offsets(case: Case, most_ppm: float, seed: int = 0) -> Case:
    """Move each spectrum of either run by its own offset."""
    rng = np.random.default_rng(seed)

    def moved(run: Pseudospectra) -> Pseudospectra:
        ppm = np.repeat(rng.uniform(-most_ppm, most_ppm, len(run)), np.diff(run.offsets))
        return Pseudospectra(run.mz * (1 + 1e-6 * ppm), run.rt_min, run.intensity, run.group)

    return replace(case, ei=moved(case.ei), ci=moved(case.ci))


def envelope(ion: Formula, height: float, limit: float) -> Peaks:
    """Return an ion's isotope peaks, merged as at a resolution of 60,000."""
    pattern = ion.isotope_pattern()
    mz, heights = pattern.mz, height * pattern.intensity / pattern.intensity.max()
    starts = np.flatnonzero(np.r_[True, np.diff(mz) > mz[1:] / 60_000])
    merged = np.add.reduceat(heights, starts)
    return (np.add.reduceat(mz * heights, starts) / merged)[merged > limit], merged[merged > limit]


def fragments_of(spectrum: Spectrum, count: int) -> Peaks:
    """Return the strongest peaks that are lighter than the molecule, scaled to a base peak of 1."""
    light = np.flatnonzero(spectrum.mz < Formula(spectrum.formula).mass - 3)
    light = light[np.argsort(-spectrum.intensity[light])[:count]]
    return spectrum.mz[light], spectrum.intensity[light] / spectrum.intensity.max()


def soft_spectrum(
    spectrum: Spectrum, ions: dict[str, float], fragments: int, rng: np.random.Generator
) -> Peaks:
    """Simulate a soft spectrum: ``ions`` by what they add, with errors of 1 ppm and 10%."""
    molecule, parts = Formula(spectrum.formula, 1), [fragments_of(spectrum, fragments)]
    for added, height in ions.items():
        mz, heights = envelope(molecule + Formula(added) if added else molecule, height, 1e-3)
        parts.append((mz * rng.normal(1, 1e-6, len(mz)), heights * rng.lognormal(0, 0.1, len(mz))))
    mz, heights = (np.concatenate(column) for column in zip(*parts, strict=True))
    return mz, heights * 10 ** rng.uniform(5.5, 7.5)


def simulated_ci(
    spectra: Sequence[Spectrum],
    *,
    ions: dict[str, float] | None = METHANE_IONS,
    fragments: int | None = 5,
    decoys: bool = True,
    seed: int = 0,
    ionisation: str = "methane",
) -> Case:
    """Give real EI spectra a simulated soft run. None varies the ions or fragments by spectrum."""
    rng, times = np.random.default_rng(seed), times_of(len(spectra))

    def some_ions() -> dict[str, float]:
        main = 10 ** rng.uniform(-1.3, 0.5)
        if ionisation == "fi":
            return {"": main} | ({"H": 0.5 * main} if rng.random() < 0.25 else {})
        adducts = METHANE_IONS if rng.random() < 0.6 else {"H": 1.0}
        radical = {"": 0.1 * main} if rng.random() < 0.25 else {}
        return {added: main * share for added, share in adducts.items()} | radical

    soft = [
        soft_spectrum(
            each,
            some_ions() if ions is None else ions,
            rng.choice([0, 3, 10]) if fragments is None else fragments,
            rng,
        )
        for each in spectra
    ]
    ci = as_run(soft, times + rng.normal(0, 0.004, len(times)))
    ci = among_decoys(ci) if decoys else ci
    return Case(as_run(peaks_of(spectra), times), ci, truth_of(spectra), {"ionisation": ionisation})


def nilu(**options: Any) -> Case:
    return simulated_ci(library("gc/nilu_ei"), **options)


def standards(part: int, **options: Any) -> Case:
    """MS2 spectra of drugs and toxins stand in for EI spectra of compounds with N, S and P."""
    usable = {}
    for each in library("formula/massbank_ms2"):
        molecule = Formula(each.formula)
        kept = each.mz < molecule.mass - 3
        if each.adduct == "[M+H]+" and molecule.mass < 550 and kept.sum() >= 8:
            usable[str(molecule)] = replace(
                each, mz=each.mz[kept], intensity=each.intensity[kept], labels=()
            )
    return simulated_ci(list(usable.values())[part::3], **options)


def mssj(*, absent: bool = False, shuffled: bool = False) -> Case:
    """The real pairs of EI and field-ionisation spectra."""
    hard, soft = library("gc/mssj_ei"), library("gc/mssj_fi")
    truth, times = truth_of(hard), times_of(len(hard))
    peaks = [fragments_of(each, len(each)) for each in soft] if absent else peaks_of(soft)
    if shuffled:
        peaks = peaks[len(peaks) // 2 :] + peaks[: len(peaks) // 2]
    return Case(as_run(peaks_of(hard), times), as_run(peaks, times), truth, {"ionisation": "fi"})


def paper_truth() -> pd.DataFrame:
    truth = pd.read_csv(DATA / "gc/table3_truth.csv")
    return truth.assign(formula=[str(Formula(each) - Formula("H")) for each in truth["mh_formula"]])


def paper(*, absent: bool = False) -> Case:
    """The 37 compounds of the paper's Table 3. ``absent`` removes every CI peak from M-3 up."""
    truth, ci = paper_truth(), paper_run("CI")
    if absent:
        near = np.abs(ci.rt_min[:, None] - truth["ei_rt"].to_numpy()) < 0.1
        above = ci.mz[:, None] - truth["mh_mz_theory"].to_numpy()
        ci = keep(ci, ~(near & (above > -4) & (above < 46)).any(axis=1))
    return Case(paper_run("EI"), ci, dict(zip(truth["ei_id"], truth["formula"], strict=True)))


def paper_reversed() -> Case:
    """The paper's EI run against its CI run played backwards, so that no ion is at its time."""
    ei, ci = paper_run("EI"), paper_run("CI")
    backwards = ci.rt_min.min() + ci.rt_min.max() - ci.rt_min
    ci = Pseudospectra(ci.mz, backwards, ci.intensity, ci.group)
    return Case(ei, ci, dict.fromkeys(ei.ids.tolist(), ""))


def ei_only(case: Case) -> Case:
    return Case(case.ei, None, case.truth)


def raw_nilu(seed: int = 0) -> tuple[Case, np.ndarray]:
    """Simulate both runs scan by scan, with compounds 2-12 s apart. Also returns the EI times."""
    rng, spectra = np.random.default_rng(seed), library("gc/nilu_ei")
    order = rng.permutation(len(spectra))
    apexes = np.empty(len(spectra))
    apexes[order] = 300 + np.cumsum(rng.uniform(2, 12, len(spectra)))
    hard = [(each.mz, each.intensity / each.intensity.max()) for each in spectra]
    hard = [(mz, heights * 10 ** rng.uniform(5.5, 7.5)) for mz, heights in hard]
    soft = [soft_spectrum(each, METHANE_IONS, 5, rng) for each in spectra]
    later = apexes + 3 + 0.002 * apexes + rng.normal(0, 0.2, len(apexes))
    return Case(scans_of(hard, apexes, rng), scans_of(soft, later, rng), truth_of(spectra)), apexes


def scans_of(spectra: Sequence[Peaks], apexes: np.ndarray, rng: np.random.Generator) -> Run:
    """Peaks are 3 s wide at half height, at 5 Hz, with shot noise, noise peaks and a threshold."""
    sigma_s, threshold, scans = 1.3, 500.0, []
    for time in np.arange(apexes.min() - 15, apexes.max() + 15, 0.2):
        z = (time - apexes) / sigma_s
        parts = [(rng.uniform(50, 700, 15), threshold * (1 + rng.exponential(0.5, 15)))]
        for near in np.flatnonzero(np.abs(z) < 5):
            parts.append((spectra[near][0], spectra[near][1] * np.exp(-0.5 * z[near] ** 2)))
        mz, heights = (np.concatenate(column) for column in zip(*parts, strict=True))
        mz, heights = np.sort(mz), heights[np.argsort(mz)]
        starts = np.flatnonzero(np.r_[True, np.diff(mz) > mz[1:] / 100_000])
        summed = np.add.reduceat(heights, starts)
        mz = np.add.reduceat(mz * heights, starts) / summed * rng.normal(1, 0.7e-6, len(starts))
        summed = rng.normal(summed, np.sqrt(30 * summed + (0.02 * summed) ** 2))
        seen = summed > threshold
        scans.append(Scan(mz[seen], summed[seen], time, polarity="positive", centroided=True))
    return Run(scans)
