"""Resolves ions that drift together, from their fragments (Pettit et al., Analyst 2018).

Ions are fragmented after the mobility cell, so each fragment carries its precursor's drift profile.
"""

from mzkern.workflows.mobility._matrix import drift_traces
from mzkern.workflows.mobility._measures import spectral_match, spline_apex
from mzkern.workflows.mobility._resolve import resolve
from mzkern.workflows.mobility._results import Component, DriftPeak, Resolution, Window
from mzkern.workflows.mobility._validation import Validation, Verdict, validate

__all__ = [
    "Component",
    "DriftPeak",
    "Resolution",
    "Validation",
    "Verdict",
    "Window",
    "drift_traces",
    "resolve",
    "spectral_match",
    "spline_apex",
    "validate",
]
