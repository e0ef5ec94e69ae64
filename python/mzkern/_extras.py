"""Optional dependencies, which name their extra when they are missing."""

from importlib.util import find_spec

from mzkern._errors import MissingExtraError

EXTRAS = {
    "plot": ("matplotlib", "plotly"),
    "formats": ("opentfraw", "openpyxl", "cramjam", "h5py", "hdf5plugin"),
    "vendor": ("openreadout", "openmassspec_io"),
    "cluster": ("dask", "distributed", "dask_jobqueue", "zarr"),
    "sklearn": ("sklearn",),
}


def is_installed(module: str) -> bool:
    """Tell whether a top-level module could be imported, without importing it."""
    return find_spec(module) is not None


def require(module: str, purpose: str) -> None:
    """Raise unless an optional module is installed; ``purpose`` reads as in "Reading imzML"."""
    if not is_installed(module):
        extra = next(name for name, modules in EXTRAS.items() if module in modules)
        raise MissingExtraError(
            f"{purpose} needs {module}: install mzkern with its '{extra}' extra"
        )
