"""Simulated runs whose truth is known, for tests, benchmarks and the demo."""

from mzkern.simulate._ambient import AmbientRun, ambient_run

__all__ = [
    "AmbientRun",
    "ambient_run",
]
