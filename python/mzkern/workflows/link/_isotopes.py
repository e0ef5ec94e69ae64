"""Tells isotope peaks from monoisotopic ones, and reads sulfur and halogens from M+2."""

import numpy as np

from mzkern._segments import maxima, totals
from mzkern._typing import Integers
from mzkern.annotation import HEAVY_TWO, LIGHT_TWO, PLUS_ONE, SURELY_SEEN, HeavyTwo
from mzkern.workflows.link._peaks import CoelutionIndex, Peaks, tolerance

# Deconvolution loses weak isotope peaks at random, up to about this height.
_LEAST_MISSED = 0.08


def find_isotopes(peaks: Peaks, index: CoelutionIndex, ppm: float) -> tuple[Integers, HeavyTwo]:
    """Return the monoisotopic peak of each peak, often itself, and what M+2 shows.

    A missing M+2 counts only as far as other isotope peaks show that it would have been listed.
    """
    parent = np.arange(len(peaks))
    listed = np.where(peaks.listed_area > 0, peaks.listed_area, np.nan)
    heights = {}
    for spacing in (LIGHT_TWO, HEAVY_TWO, PLUS_ONE):
        lighter = index.strongest(
            peaks.mz - spacing.centre, spacing.width(tolerance(peaks.mz, ppm)), peaks.rt
        )
        peak = np.flatnonzero((lighter >= 0) & (peaks.mz[lighter] < peaks.mz))
        ratio = listed[peak] / listed[lighter[peak]]
        fits = ~(ratio > spacing.ratio + spacing.ratio_per_da * peaks.mz[peak])  # NaN fits
        peak, ratio = peak[fits], ratio[fits]
        parent[peak] = lighter[peak]
        heights[spacing] = totals(lighter[peak], ratio, len(peaks))
    while (parent != parent[parent]).any():
        parent = parent[parent]

    heavy = np.flatnonzero((parent != np.arange(len(peaks))) & (listed > 0))
    weakest = -maxima(peaks.spectrum[heavy], -listed[heavy], peaks.spectra, -np.inf)
    unseen = np.maximum(SURELY_SEEN * weakest[peaks.spectrum] / listed, _LEAST_MISSED)
    unseen = np.fmin(unseen, np.where(heights[PLUS_ONE] > 0, heights[PLUS_ONE], np.inf))
    most = np.nan_to_num(np.maximum(heights[HEAVY_TWO], unseen), nan=np.inf, posinf=np.inf)
    return parent, HeavyTwo(np.nan_to_num(heights[HEAVY_TWO]), most)
