"""The Zarr store that ``convert`` writes."""

from mzkern.io.store._scans import StoredScans as StoredScans, write_scans as write_scans
from mzkern.io.store._seal import is_as_written as is_as_written
from mzkern.io.store._store import (
    EMPTY_CELLS_KEY as EMPTY_CELLS_KEY,
    PIXEL_AXES as PIXEL_AXES,
    Store as Store,
    attributes_of as attributes_of,
    is_store as is_store,
)
from mzkern.io.store._writer import StoreWriter as StoreWriter, new_store as new_store
