"""How a result shows itself in a notebook."""

from html import escape
from typing import Any

_MOST_ROWS, _MOST_COLUMNS = 12, 20


class ShownAsTable:
    """A base for results with ``to_frame()``: a notebook shows one line and the table's ends."""

    __slots__ = ()

    def _repr_html_(self: Any) -> str:
        table = self.to_frame().to_html(
            max_rows=_MOST_ROWS, max_cols=_MOST_COLUMNS, show_dimensions="truncate"
        )
        own = repr(self)
        headline = type(self).__name__ if "\n" in own or "array(" in own else own
        return f"<p><b>{escape(headline)}</b></p>{table}"
