"""Holds a run against another that had no sample: a solvent injection, or an empty holder."""

from dataclasses import dataclass

import numpy as np

from mzkern._typing import Booleans, Doubles
from mzkern.annotation import Tolerance
from mzkern.signals import IonTraces, nearest_unsorted
from mzkern.workflows.ambient._chronograms import Chronograms, prepare
from mzkern.workflows.ambient._rise import RELATED_FOLD

# Two runs differ by their calibration, which a difference within one run does not.
BETWEEN_RUNS_PPM = 20.0
_FEWEST_SCANS = 3
_LIMIT_QUANTILE = 0.1


@dataclass(frozen=True, eq=False)
class BlankRun:
    """One value for each ion of the sample's run."""

    mean: Doubles  # in the blank run; 0 if the ion is not there
    explains: Booleans
    exceeded: Booleans  # the ion is above the blank run, and above what could hide in that


def hold_against(
    run: Chronograms, blank: IonTraces, polarity: str | None, tolerance: Tolerance
) -> BlankRun:
    """Compare the tops of the smoothed traces, since the blank's holder makes an event too."""
    if polarity and blank.polarity and polarity != blank.polarity:
        raise ValueError(f"the blank run has {blank.polarity} ions, and the sample {polarity} ones")
    try:
        blank = prepare(blank, None, 0.0, fewest_scans=_FEWEST_SCANS)
    except ValueError as error:
        raise ValueError(f"blank run: {error}") from None
    other = Chronograms(blank.mz, blank.axis, blank.intensity, run.threads)
    twin = nearest_unsorted(blank.mz, run.mz)
    distance = np.abs(blank.mz[twin] - run.mz)
    # Within the calibration's reach lie other ions too, so beyond the tolerance a match is mutual.
    is_mutual = nearest_unsorted(run.mz, blank.mz)[twin] == np.arange(len(twin))
    is_there = distance <= tolerance.at(run.mz)
    is_there |= is_mutual & (distance <= BETWEEN_RUNS_PPM * 1e-6 * run.mz)
    level = np.where(is_there, other.survey.top[twin], 0.0)

    limits = other.detection_limit[(other.survey.seen > 0) & (other.survey.seen < len(blank.axis))]
    limit = float(np.quantile(limits, _LIMIT_QUANTILE)) if limits.size else 0.0
    top = run.survey.top
    explains = is_there & (top < RELATED_FOLD * level)
    return BlankRun(
        np.where(is_there, other.survey.mean[twin], 0.0),
        explains,
        ~explains & (top > RELATED_FOLD * limit),
    )
