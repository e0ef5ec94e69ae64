"""Parts the scans of a run into kinds that differ in meaning, and ranks them for making traces."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mzkern._typing import Doubles, Integers
from mzkern.signals._checks import Polarity
from mzkern.signals._cycles import Windows, find_windows, is_cyclic, is_interleaved
from mzkern.signals._scan import Scan

# Alternating kinds have nearly equal counts, and the choice must not hang on the odd scan.
_CLEAR_MAJORITY = 1.5
_STRAY_SHARE = 0.05  # of the commonest kind; fewer scans are no series, whatever their settings
_HIGH_RESOLUTION_ANALYZERS = ("FTMS", "ASTMS", "TOFMS")
_PHRASES = {
    "polarity": "polarity {}",
    "function": "function {}",
    "analyzer": "analyzer {}",
    "source_energy": "in-source energy {:g}",
    "collision_energy": "collision energy {:g}",
    "faims_voltage": "FAIMS voltage {:g}",
    "precursor_mz": "precursor {:g}",
}


class Mode(NamedTuple):
    """Scans that differ in this never share a trace."""

    ms_level: int
    polarity: Polarity | None
    function: int | None
    analyzer: str


class Setting(NamedTuple):
    """Scans that differ in this are parted if they take turns. A ramp stays one series."""

    sim: bool = False
    source_energy: float = 0.0
    collision_energy: float = 0.0
    faims_voltage: float | None = None
    precursor_mz: float | None = None


def acquisition_of(scan: Scan) -> tuple[Any, ...]:
    """Return the fields of a scan's ``Mode`` and then those of its ``Setting``."""
    source, collision = scan.source_energy, scan.collision_energy
    precursor = scan.precursor_mz if scan.ms_level > 1 else None  # SIM scans name their centre
    return (
        scan.ms_level,
        scan.polarity,
        scan.function,
        scan.analyzer,
        scan.sim,
        round(source, 0) if source else 0.0,  # some instruments report what they read back
        round(collision, 0) if collision else 0.0,
        scan.faims_voltage,
        precursor and round(precursor, 2),
    )


@dataclass(frozen=True)
class Kind:
    """Scans that belong in one set of traces. ``varying`` names settings that they differ in."""

    mode: Mode
    setting: Setting
    varying: tuple[str, ...]
    scans: Integers
    windows: Windows | None

    def fields(self) -> dict[str, Any]:
        return self.mode._asdict() | self.setting._asdict()

    def describe(self, among: list["Kind"]) -> str:
        """Say what tells this kind from the others."""
        others = [kind.fields() for kind in among]
        words = [
            ("SIM" if value else "full scans")
            if name == "sim"
            else _PHRASES[name].format(value)
            if value not in (None, "")
            else f"no {_PHRASES[name].partition(' {')[0]}"
            for name, value in self.fields().items()
            if any(other[name] != value for other in others)
        ]
        if self.windows and others.count(self.fields()) > 1:
            words.append(f"m/z {self.windows.bounds.min():g}-{self.windows.bounds.max():g}")
        return " and ".join(words)


def find_kinds(
    acquisitions: list[tuple[Any, ...]], labels: Integers, stated: Doubles, seen: Doubles
) -> list[Kind]:
    """Return the kinds of the lowest MS level, the best first.

    Scan s has ``acquisitions[labels[s]]``, the m/z range ``stated[s]``, and points in ``seen[s]``.
    """
    level, parting = min(fields[0] for fields in acquisitions), len(Mode._fields)
    modes: dict[Mode, dict[int, Setting]] = defaultdict(dict)
    for label, fields in enumerate(acquisitions):
        if fields[0] == level:
            modes[Mode(*fields[:parting])][label] = Setting(*fields[parting:])
    kinds = []
    for mode, settings in modes.items():
        scans = np.flatnonzero(np.isin(labels, list(settings)))
        if not len(scans):
            continue
        parts: list[tuple[Setting, tuple[str, ...], Integers]]
        if (is_interleaved if level == 1 else is_cyclic)(labels[scans]):
            parts = [(settings[label], (), scans[labels[scans] == label]) for label in settings]
        else:
            parts = [(*_in_common(list(settings.values())), scans)]
        for setting, varying, part in parts:
            has_windows = len(part) > 1 and "precursor_mz" not in varying
            windows = find_windows(stated[part], seen[part]) if has_windows else None
            kinds += [
                Kind(mode, setting, varying, part[places], windows and windows.take(places))
                for places in (_without_rivals(windows) if windows else [np.arange(len(part))])
                if len(places)
            ]
    return _ranked(kinds)


def _in_common(settings: list[Setting]) -> tuple[Setting, tuple[str, ...]]:
    values = dict(zip(Setting._fields, map(set, zip(*settings, strict=True)), strict=True))
    shared = {name: found.pop() for name, found in values.items() if len(found) == 1}
    return Setting(**shared), tuple(name for name in values if name not in shared)


def _without_rivals(windows: Windows) -> list[Integers]:
    """Group the scans, widest windows first, so that no ion is measured by two windows in turn."""
    groups: list[list[int]] = []
    for window in np.argsort(-np.ptp(windows.bounds, axis=1), kind="stable").tolist():
        for group in groups:
            if not any(windows.rivals(window, w) and windows.take_turns(window, w) for w in group):
                group.append(window)
                break
        else:
            groups.append([window])
    return [np.flatnonzero(np.isin(windows.of_scan, group)) for group in groups]


def _ranked(kinds: list[Kind]) -> list[Kind]:
    by_polarity: Counter[Polarity | None] = Counter()
    for kind in kinds:
        by_polarity[kind.mode.polarity] += len(kind.scans)
    most = max(len(kind.scans) for kind in kinds)

    def preference(kind: Kind) -> tuple[float, ...]:
        mode, setting = kind.mode, kind.setting
        return (
            -by_polarity[mode.polarity] * (_CLEAR_MAJORITY if mode.polarity == "positive" else 1),
            mode.function or 0,  # Waters puts high-energy and lock-mass scans in later ones
            mode.analyzer not in _HIGH_RESOLUTION_ANALYZERS,
            len(kind.scans) < _STRAY_SHARE * most,
            setting.sim,
            abs(setting.source_energy) + abs(setting.collision_energy),
            -float(np.ptp(kind.windows.bounds)) if kind.windows else 0.0,
            _CLEAR_MAJORITY * len(kind.scans) < most,
            setting.faims_voltage is not None,
            abs(setting.faims_voltage or 0.0),
            setting.precursor_mz or 0.0,
            kind.scans[0],
        )

    return sorted(kinds, key=preference)
