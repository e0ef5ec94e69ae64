"""Ambient MS: removes the background, and splits a run into single-compound spectra.

The method is that of You, Badal and Shelley, J. Am. Soc. Mass Spectrom. (2019),
doi:10.1007/s13361-019-02246-y.
"""

from mzkern.workflows.ambient._analyse import analyse, split_events
from mzkern.workflows.ambient._compare import compare
from mzkern.workflows.ambient._events import Event
from mzkern.workflows.ambient._result import AmbientResult, Choices, Group

# isort: split
# For mzkern's own packages. Only what `__all__` lists is public.
from mzkern.workflows.ambient._compare import (
    RunAreas as RunAreas,
    columns_of_events as columns_of_events,
    columns_of_runs as columns_of_runs,
)
from mzkern.workflows.ambient._result import (
    event_columns as event_columns,
    group_columns as group_columns,
    ion_columns as ion_columns,
)

__all__ = ["AmbientResult", "Choices", "Event", "Group", "analyse", "compare", "split_events"]
