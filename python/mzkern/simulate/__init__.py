"""Simulated runs whose truth is known, for tests, benchmarks and the demo."""

from mzkern.simulate._ambient import AmbientRun, ambient_run
from mzkern.simulate._link import GcRunPair, gc_run_pair

__all__ = [
    "AmbientRun",
    "GcRunPair",
    "ambient_run",
    "gc_run_pair",
]
