"""What the title of a column says that it holds."""

import re
from collections.abc import Sequence

from mzkern.io.tables._table import normalise, split_unit

MZ_TITLES = (
    *("m/z", "m/z value", "m/z values", "measured m/z", "observed m/z", "meas. m/z", "obs. m/z"),
    *("exp. m/z", "experimental m/z", "m/z exp", "peak m/z", "centroid m/z", "calibrated m/z"),
    *("average mz", "row m/z", "mzmed", "medMz", "mz_cf", "m/z array", "mass-to-charge"),
    *("mass/charge", "m/q", "m/e", "X(Thomsons)", "X(MassToCharge)", "X(m/z)", "X(Daltons)"),
    *("mass", "masses", "measured mass", "observed mass", "center mass", "centroid mass"),
    *("peak mass", "mass / u", "exact mass", "masse", "centroid"),
)
INTENSITY_TITLES = (
    *("intensity", "intensities", "I", "int", "intens.", "peak height", "height", "abundance"),
    *("abund", "counts", "Y(Counts)", "corrected area", "peak area", "area", "into", "signal"),
    *("cps", "response", "I %", "relative", "rel. int.", "rel. ab.", "RA", "%BPI"),
)
LABEL_TITLES = ("label", "peak label", "assignment", "annotation", "name")

_MZ_RANK = {normalise(title): rank for rank, title in enumerate(MZ_TITLES)}
_INTENSITY_RANK = {normalise(title): rank for rank, title in enumerate(INTENSITY_TITLES)}
_MEASURED = re.compile(r"meas\w*|obs\w*|exp|expt|exptl|experiment\w*|found|detected")
_CALCULATED = re.compile(r"calc\w*|theo\w*|expected|predicted|target|ref|reference|library|db|tgt")
_NOT_A_POSITION = re.compile(
    r"err\w*|delta|diff\w*|dev\w*|ppm|mda|mmu|defect|accuracy|shift|tol\w*|width|range|window|res"
    r"|resol\w*|min|max|start|end|low|high|sd|std\w*|score|kendrick|nominal|matched|spectrum"
)
_QUANTITY = re.compile(r"(?i)intens|abund|height|area|counts")
_RELATIVE = re.compile(r"(?i)%|^rel(?:ative|\b|_|int|ab)|\brel\b|^norm|^ra$")
# What peak pickers and formula finders write beside a peak. None of it is an amount.
_DESCRIPTIVE = re.compile(
    r"id|index|no|nr|n|number|point|channel|row|scan|scans|rt|rtmed|rtmin|rtmax|ri|time|retention"
    r"|charge|z|mz|mzmin|mzmax|mass|mw|weight|ccs|mobility|drift|dt|sn|snr|noise|baseline|fwhm"
    r"|resolving|dbe|rdb|rdbe|kmd|sigma|msigma|fit|quality|npeaks|pcgroup|isotopes?|adduct|parent"
    r"|fold|tstat|pvalue|anova|value|cv|rsd|fill|level|rank|count|ratio|threshold|probability"
    r"|similarity|product|mean|average|median|maximum|minimum|stdev|total|sum|saturated|flags?"
)


def words_of(title: str) -> list[str]:
    """Split "Calc.m/z", "calc_mz" or "CalcMz" into the words "calc" and "mz"."""
    title = re.sub(r"(?i)m[/_]z", " mz ", re.sub(r"(?i)\bs/n\b", " sn ", title))
    title = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", title.replace("\u0394", " delta "))
    return re.findall(r"[^\W_]+", title.casefold())


def _has(words: Sequence[str], kind: re.Pattern[str]) -> bool:
    return any(map(kind.fullmatch, words))


def _rank(title: str, ranks: dict[str, int]) -> int | None:
    return ranks.get(normalise(title), ranks.get(normalise(split_unit(title)[0])))


def mz_columns(titles: Sequence[str], *, loosely: bool = False) -> list[int]:
    """Return the columns that may hold the measured m/z, the likeliest first.

    An m/z goes before a mass, which may be neutral, and one called measured before a plain one,
    which is then the calculated one. ``loosely``, any title with "m/z" or "mass" in it will do.
    """
    fitting = []
    for column, title in enumerate(titles):
        words, rank = words_of(title), _rank(title, _MZ_RANK)
        if _has(words, _CALCULATED) or _has(words, _NOT_A_POSITION) or _QUANTITY.search(title):
            continue
        is_mass, is_measured = "mz" not in words, _has(words, _MEASURED)
        if rank is not None:
            is_mass = is_mass and rank >= _MZ_RANK["mass"]
        elif {"mz", "mass"} & set(words) and (is_measured or loosely):
            rank = len(_MZ_RANK)
        else:
            continue
        fitting.append((is_mass, not is_measured, rank, column))
    return [column for *_, column in sorted(fitting)]


def intensity_columns(titles: Sequence[str]) -> list[int]:
    """Return the columns that may hold intensities: absolute ones first, heights before areas."""
    fitting = []
    for column, title in enumerate(titles):
        words, rank = words_of(title), _rank(title, _INTENSITY_RANK)
        if _has(words, _CALCULATED) and not is_numbered(title):
            continue
        if rank is None and (word := _QUANTITY.search(title)):
            if {"threshold", "width", "ratio", "error", "noise", "score"} & set(words):
                continue
            rank = len(_INTENSITY_RANK) + _QUANTITY.pattern.index(word[0].lower())
        if rank is not None:
            fitting.append((is_relative(title), rank, column))
    return [column for *_, column in sorted(fitting)]


def is_plain_intensity(title: str) -> bool:
    """Tell "Peak area" from "Peak area s1" and "Fitted area"."""
    return _rank(title, _INTENSITY_RANK) is not None


def is_relative(title: str) -> bool:
    return bool(_RELATIVE.search(title))


def is_numbered(title: str) -> bool:
    """Tell whether a title has a number or a run's suffix in it, as most names of samples do."""
    return bool(re.search(r"(?i)\d|\.(?:mzml|mzxml|raw|d|cdf|wiff)\b", title))


def is_descriptive(title: str) -> bool:
    """Tell a property of a peak, such as its charge or resolution, from the name of a sample."""
    words = words_of(title)
    if not words or "%" in title or re.fullmatch(r"(?i)1/k0.*|[a-z]{1,2}/c|-?log\d*\W.*", title):
        return True
    if is_numbered(re.sub(r"(?i)ms\d|\^2|[(\[].*", "", title)):  # "Time 0" and "high_2" are samples
        return words[0] in ("mz", "rt", "charge", "width", "quality")
    if len(words) == 1 and words[0] in ("low", "high", "ref", "reference", "std"):
        return False
    return any(_has(words, kind) for kind in (_DESCRIPTIVE, _NOT_A_POSITION, _CALCULATED))
