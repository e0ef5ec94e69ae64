"""Feature tables: a row an ion and a column a sample, as mzmine, XCMS or MS-DIAL write them."""

import re
from collections import defaultdict
from collections.abc import Collection

from mzkern.io._text import is_number, parse_number
from mzkern.io.tables._table import Table, has_no_value, normalise
from mzkern.io.tables._titles import is_descriptive, is_numbered, is_plain_intensity, words_of

_AMOUNT = r"(?:peak[ _.]?)?(?:area|height|intensity|abundance)"
_MARKED = (  # "s1.mzML Peak area" and "datafile:s1:area"; "Area: s1.raw (F1)" and "intensity_1"
    re.compile(rf"(?i)(?:datafile:)?(?P<name>.+?)[ _.:(\[-]+(?P<amount>{_AMOUNT})[)\]]?"),
    re.compile(rf"(?i)(?P<amount>{_AMOUNT})[ _.:-]+(?P<name>.+)"),
)
# With these words, a title names a kind of amount, and no sample.
_QUALIFIERS = re.compile(
    r"abs\w*|rel\w*|norm\w*|corr\w*|raw|net|fit\w*|peak|apex|max\w*|min\w*|mean|average|avg|median"
    r"|total|sum\w*|calc\w*|theo\w*|meas\w*|obs\w*|base\w*|scaled|range|cf|cps|counts|au|log\d*"
    r"|ms\d|precursor|product|fragment|mono\w*|integrated|threshold|ratio|error|sd|rsd|cv|percent"
)
_SUMMARIES = ("average", "stdev")  # MS-DIAL's words above the columns that follow its samples
_ROWS_TRIED = 20


def marked_samples(table: Table) -> dict[int, str]:
    """Return the samples' names by column, where titles join a name to "area" or the like."""
    groups: defaultdict[tuple[int, str], dict[int, str]] = defaultdict(dict)
    for column, title in enumerate(table.titles):
        for side, pattern in enumerate(_MARKED):
            found = pattern.fullmatch(title)
            if found and not all(
                map(_QUALIFIERS.fullmatch, words_of(found["name"].replace("a.u", "au")))
            ):
                groups[side, normalise(found["amount"])][column] = found["name"]
                break
    # The largest group, and of equal ones the areas, which studies compare.
    best = max(groups, key=lambda key: (len(groups[key]), "area" in key[1]), default=None)
    if best is None or len(samples := groups[best]) < 2:
        return {}
    has_own_intensity = any(map(is_plain_intensity, table.titles))
    return {} if has_own_intensity and not any(map(is_numbered, samples.values())) else samples


def unmarked_samples(table: Table, taken: Collection[int]) -> dict[int, str]:
    """Return the longest run of numeric columns whose titles name no property of a peak."""
    rows = [table.cells(row) for row in range(min(len(table), _ROWS_TRIED))]
    above = table.preamble[-1] if table.preamble else []
    left_out = {*taken, *_class_counts(table, rows)}
    left_out |= {i for i, cell in enumerate(above) if cell.casefold() in _SUMMARIES}
    runs: list[dict[int, str]] = [{}]
    for column, title in enumerate(table.titles):
        cells = [row[column] for row in rows if column < len(row) and not has_no_value(row[column])]
        is_numeric = all(map(is_number, cells)) and bool(cells or runs[-1])
        if column in left_out or is_descriptive(title) or not is_numeric:
            runs.append({})
        elif title in runs[-1].values():  # Progenesis lists all samples normalised, then raw
            runs.append({column: title})
        else:
            runs[-1][column] = title
    return max(runs, key=len)


def _class_counts(table: Table, rows: list[list[str]]) -> range:
    """XCMS follows "npeaks" with a column a class, which counts the samples that have the peak."""
    if (peaks := table.find("npeaks")) is None:
        return range(0)

    def is_count(row: list[str], column: int) -> bool:
        if column >= len(row) or not row[column].isdecimal():
            return False
        return int(row[column]) <= (parse_number(row[peaks]) or 0)

    end = peaks + 1
    while end < len(table.titles) and all(is_count(row, end) for row in rows):
        end += 1
    return range(peaks + 1, end)
