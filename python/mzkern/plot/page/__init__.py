"""The one report page. A workflow describes its charts and tables, and the browser draws them."""

from mzkern.plot.page._charts import (
    Chart as Chart,
    OfRow as OfRow,
    PerRow as PerRow,
    Series as Series,
    Span as Span,
    chart_grid as chart_grid,
)
from mzkern.plot.page._explorer import (
    Details as Details,
    Explorer as Explorer,
    peak_details as peak_details,
)
from mzkern.plot.page._report import Report as Report
from mzkern.plot.page._sections import (
    Figures as Figures,
    add_figures as add_figures,
    add_reading as add_reading,
    counted as counted,
)
from mzkern.plot.page._series import (
    MOST_DOTS as MOST_DOTS,
    MOST_STICKS_A_CHART as MOST_STICKS_A_CHART,
    fit_of as fit_of,
    image_of as image_of,
    maps_by_row as maps_by_row,
    sticks_by_row as sticks_by_row,
    sticks_of_matrix as sticks_of_matrix,
    tallest as tallest,
    traces_by_row as traces_by_row,
)
