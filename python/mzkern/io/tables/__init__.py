"""Peak lists, matrices and the other tables: text in any dialect, .xlsx and NumPy arrays."""

from mzkern.io.tables._arrays import read_arrays as read_arrays
from mzkern.io.tables._calibrants import read_calibrants as read_calibrants
from mzkern.io.tables._columns import (
    column_in_minutes as column_in_minutes,
    refuse_cells as refuse_cells,
)
from mzkern.io.tables._content import parse_table as parse_table
from mzkern.io.tables._csv import write_table as write_table
from mzkern.io.tables._drift_points import read_drift_table as read_drift_table
from mzkern.io.tables._factor_tables import (
    read_factor_table as read_factor_table,
    write_factor_tables as write_factor_tables,
)
from mzkern.io.tables._formula_table import read_formula_table as read_formula_table
from mzkern.io.tables._matrix import write_traces as write_traces
from mzkern.io.tables._peak_columns import choose_columns as choose_columns
from mzkern.io.tables._recipe import read_recipe as read_recipe, write_recipe as write_recipe
from mzkern.io.tables._standards import read_standards as read_standards
from mzkern.io.tables._table import (
    Table as Table,
    has_no_value as has_no_value,
    normalise as normalise,
    read_rows as read_rows,
    read_table as read_table,
)
