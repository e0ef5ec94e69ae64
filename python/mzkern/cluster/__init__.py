"""The kernels over Dask arrays, on the current client. Needs the ``cluster`` extra.

Each function takes the arguments of its namesake in ``mzkern`` and returns the same result, in
this process's memory. ``threads`` is for each task, and is 1 by default: Dask already runs a task
on every core.
"""

from mzkern._extras import require as _require

_require("distributed", "mzkern.cluster")

from mzkern.cluster._arrays import open_store  # noqa: E402
from mzkern.cluster._connect import connect  # noqa: E402
from mzkern.cluster._fits import mcr_als, nmf  # noqa: E402
from mzkern.cluster._independent import correlate, find_formulas, nnls  # noqa: E402

# isort: split
# For mzkern's own packages. Only what `__all__` lists is public.
from mzkern.cluster._unmix import stored_solver as stored_solver  # noqa: E402
from mzkern.cluster._watch import Watch as Watch  # noqa: E402

__all__ = ["connect", "correlate", "find_formulas", "mcr_als", "nmf", "nnls", "open_store"]
