"""Links the EI spectra of a GC-MS run to their molecular ions in a soft-ionisation run."""

from mzkern.workflows.link._alignment import Alignment
from mzkern.workflows.link._link import link_spectra
from mzkern.workflows.link._result import Links

__all__ = ["Alignment", "Links", "link_spectra"]
