"""Resolves a run, a depth profile or an image into a few profiles and spectra."""

from mzkern.workflows.unmix._fit import unmix
from mzkern.workflows.unmix._result import Unmixing

# isort: split
# For mzkern's own packages. Only what `__all__` lists is public.
from mzkern.workflows.unmix._fit import fit_model as fit_model
from mzkern.workflows.unmix._model import LOSSES as LOSSES, Model as Model
from mzkern.workflows.unmix._result import component_columns as component_columns

__all__ = ["Unmixing", "unmix"]
