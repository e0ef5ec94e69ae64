"""Simulated runs whose truth is known, for tests, benchmarks and the demo."""

from mzkern.simulate._ambient import AmbientRun, ambient_run
from mzkern.simulate._chromatography import ChromatographicRun, chromatographic_run
from mzkern.simulate._coelution import Coelution, coelution
from mzkern.simulate._link import GcRunPair, gc_run_pair
from mzkern.simulate._mobility import MobilityMixture, mobility_mixture
from mzkern.simulate._sims import Deposit, deposit

__all__ = [
    "AmbientRun",
    "ChromatographicRun",
    "Coelution",
    "Deposit",
    "GcRunPair",
    "MobilityMixture",
    "ambient_run",
    "chromatographic_run",
    "coelution",
    "deposit",
    "gc_run_pair",
    "mobility_mixture",
]
