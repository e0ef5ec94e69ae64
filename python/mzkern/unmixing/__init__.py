"""Resolving a scans x ions matrix into non-negative profiles and spectra."""

from mzkern.unmixing._mcr import mcr_als
from mzkern.unmixing._nmf import nmf
from mzkern.unmixing._nnls import nnls
from mzkern.unmixing._rank import estimate_rank
from mzkern.unmixing._result import Factorization
from mzkern.unmixing._simplisma import simplisma

__all__ = ["Factorization", "estimate_rank", "mcr_als", "nmf", "nnls", "simplisma"]
