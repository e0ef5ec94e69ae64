"""The result of a formula search."""

import dataclasses
import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mzkern._core import formula as _native
from mzkern._runtime import resolve_threads
from mzkern._typing import Doubles
from mzkern.formula._hill import hill_formulas
from mzkern.formula._nuclides import mz_divisor, nuclide
from mzkern.formula._space import Basis
from mzkern.formula._valences import twice_dbe_weights

if TYPE_CHECKING:
    import pandas as pd

# Text is written from counts that are unpacked this many rows at a time.
_ROWS_AT_ONCE = 1 << 18


@dataclass(frozen=True, eq=False, repr=False)
class Candidates:
    """The formulas of some peaks, a row each. Peak i has rows ``offsets[i]:offsets[i + 1]``.

    Rows are held packed, usually in eight bytes, and a column is computed when it is first read.
    Columns describe the ion, unless their name starts with ``neutral``.

    Attributes:
        mz: The measured value of each peak.
        offsets: Where each peak's rows start, and where the last ones end.
        first_peak: For a batch, the index of its first peak in the whole search; otherwise 0.
    """

    mz: Doubles
    offsets: NDArray[np.int64]
    first_peak: int
    _codes: NDArray[np.uint64]  # words x rows
    _widths: list[int]  # the bits of each searched symbol in a code
    _basis: Basis
    _threads: int | None

    @property
    def elements(self) -> tuple[str, ...]:
        """The columns of ``counts``: the symbols as given, then any that the adduct brings."""
        return tuple(self._basis.smallest_ion)

    @property
    def charge(self) -> int:
        """The charge of every ion."""
        return self._basis.charge

    @property
    def adduct(self) -> str | None:
        """The adduct that was searched, if any."""
        return self._basis.adduct.name if self._basis.adduct else None

    @functools.cached_property
    def peak(self) -> NDArray[np.int64]:
        """For each row, the index of its peak in ``mz``."""
        return np.repeat(np.arange(len(self.mz), dtype=np.int64), np.diff(self.offsets))

    @functools.cached_property
    def counts(self) -> NDArray[np.int32]:
        """The atoms of each ion, as rows x ``elements``."""
        return self._unpack(self._codes, neutral=False)

    @functools.cached_property
    def neutral_counts(self) -> NDArray[np.int32]:
        """The atoms of each molecule, as rows x ``elements``. Needs an adduct."""
        self._require_adduct("neutral_counts")
        return self._unpack(self._codes, neutral=True)

    @functools.cached_property
    def calculated_mz(self) -> Doubles:
        """The m/z of each ion: to the last bit what ``Formula.mz`` gives."""
        basis = self._basis
        return self._evaluate(basis.mass_steps, basis.mass_offset, mz_divisor(basis.charge))

    @functools.cached_property
    def error_ppm(self) -> Doubles:
        """``(mz - calculated_mz) / calculated_mz x 1e6``."""
        error = np.repeat(self.mz, np.diff(self.offsets))
        error -= self.calculated_mz
        error /= self.calculated_mz
        error *= 1e6
        return error

    @functools.cached_property
    def dbe(self) -> Doubles:
        """The rings plus double bonds of each ion, with the valences of the search."""
        return self._dbe(neutral=False)

    @functools.cached_property
    def neutral_dbe(self) -> Doubles:
        """The rings plus double bonds of each molecule. Needs an adduct."""
        self._require_adduct("neutral_dbe")
        return self._dbe(neutral=True)

    def count_of(self, symbol: str) -> NDArray[np.int32]:
        """Return one column of ``counts``, or zeros for a symbol that was not searched."""
        symbol = nuclide(symbol).symbol
        basis = self._basis
        weights = [basis.molecules * (each == symbol) for each in basis.searched]
        return self._evaluate(weights, basis.smallest_ion.get(symbol, 0), 1).astype(np.int32)

    def formulas(self) -> list[str]:
        """Return each ion's formula in Hill order, without the charge."""
        return self._write(neutral=False)

    def neutral_formulas(self) -> list[str]:
        """Return each molecule's formula in Hill order. Needs an adduct."""
        self._require_adduct("neutral_formulas")
        return self._write(neutral=True)

    def to_frame(self) -> "pd.DataFrame":
        """Return a table, in which ``peak`` is the peak's index in the whole search."""
        import pandas as pd

        columns: dict[str, Any] = {
            "peak": self.peak + self.first_peak,
            "mz": self.mz[self.peak],
            "formula": pd.array(self.formulas(), dtype=str),
            "charge": np.full(len(self), self.charge),
            "calculated_mz": self.calculated_mz,
            "error_ppm": self.error_ppm,
            "dbe": self.dbe,
        }
        if self.adduct:
            columns["adduct"] = self.adduct
            columns["neutral_formula"] = pd.array(self.neutral_formulas(), dtype=str)
            columns["neutral_dbe"] = self.neutral_dbe
        return pd.DataFrame(columns)

    def select(self, rows: ArrayLike) -> "Candidates":
        """Keep the rows of a boolean mask, or of indices that go peak by peak. All peaks stay."""
        chosen = np.asarray(rows)
        if chosen.dtype == np.bool_:
            if chosen.shape != (len(self),):
                raise ValueError(f"rows must have {len(self)} flags, but has shape {chosen.shape}")
            chosen = np.flatnonzero(chosen)
        if chosen.ndim != 1 or (chosen.size and chosen.dtype.kind not in "iu"):
            raise TypeError("rows must be a 1-D array of flags or of indices")
        if chosen.size and not 0 <= chosen.min() <= chosen.max() < len(self):
            raise ValueError(f"rows must be from 0 to {len(self) - 1}")
        chosen = chosen.astype(np.int64, copy=False)
        peaks = np.searchsorted(self.offsets, chosen, side="right") - 1
        if np.any(np.diff(peaks) < 0):
            raise ValueError("rows must go peak by peak; only a peak's own rows may change order")
        offsets = np.searchsorted(peaks, np.arange(len(self.offsets))).astype(np.int64)
        return dataclasses.replace(self, offsets=offsets, _codes=self._codes.take(chosen, axis=1))

    @classmethod
    def concatenate(cls, parts: Iterable["Candidates"]) -> "Candidates":
        """Join the results for consecutive blocks of peaks, searched with the same settings."""
        parts = list(parts)
        if not parts:
            raise ValueError("parts must hold at least one Candidates")
        if not all(isinstance(part, Candidates) for part in parts):
            raise TypeError("parts must hold only Candidates")
        if any(part._basis != parts[0]._basis for part in parts):
            raise ValueError("parts must have the same elements, charge, adduct and valences")
        widths = [max(each) for each in zip(*(part._widths for part in parts), strict=True)]
        codes = [
            part._codes
            if part._widths == widths
            else _native.widen(part._codes, part._widths, widths)
            for part in parts
        ]
        sizes = [np.zeros(1, np.int64), *(np.diff(part.offsets) for part in parts)]
        return dataclasses.replace(
            parts[0],
            mz=np.concatenate([part.mz for part in parts]),
            offsets=np.cumsum(np.concatenate(sizes)),
            _codes=np.ascontiguousarray(np.concatenate(codes, axis=1)),
            _widths=widths,
        )

    def __len__(self) -> int:
        return int(self._codes.shape[1])

    def __repr__(self) -> str:
        ion = self.adduct or f"charge {self.charge}"
        peaks = "1 peak" if len(self.mz) == 1 else f"{len(self.mz):,} peaks"
        searched = self._basis.searched
        symbols = " ".join(searched) if len(searched) <= 12 else f"{len(searched)} elements"
        return f"Candidates({len(self):,} for {peaks}, {symbols}, {ion})"

    def __reduce__(self) -> tuple[type["Candidates"], tuple[Any, ...]]:
        """Leave out the computed columns, which are many times the size of the rest."""
        return Candidates, tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    def __post_init__(self) -> None:
        # An array that was unpickled from a network buffer may start at any address.
        if not self._codes.flags.aligned:
            object.__setattr__(self, "_codes", self._codes.copy())

    def _require_adduct(self, name: str) -> None:
        if not self.adduct:
            raise ValueError(f"{name} needs a search with an adduct, such as adduct='[M+H]+'")

    def _origin(self, *, neutral: bool) -> tuple[int, list[int]]:
        """Return what multiplies the kernel's counts, and what is added to each column."""
        basis = self._basis
        if not neutral:
            return basis.molecules, list(basis.smallest_ion.values())
        return 1, [*basis.least, *[0] * (len(basis.smallest_ion) - len(basis.least))]

    def _evaluate(self, weights: list[int], constant: int, divisor: float) -> Doubles:
        threads = resolve_threads(self._threads)
        return _native.evaluate(self._codes, self._widths, weights, constant, divisor, threads)

    def _unpack(self, codes: NDArray[np.uint64], *, neutral: bool) -> NDArray[np.int32]:
        multiplier, origin = self._origin(neutral=neutral)
        threads = resolve_threads(self._threads)
        return _native.unpack(codes, self._widths, multiplier, origin, threads)

    def _dbe(self, *, neutral: bool) -> Doubles:
        multiplier, origin = self._origin(neutral=neutral)
        weights = twice_dbe_weights(self.elements, self._basis.valences)
        constant = 2 + sum(weight * count for weight, count in zip(weights, origin, strict=True))
        return self._evaluate([multiplier * w for w in weights[: len(self._widths)]], constant, 2)

    def _write(self, *, neutral: bool) -> list[str]:
        formulas = []
        for first in range(0, len(self), _ROWS_AT_ONCE):
            counts = self._unpack(self._codes[:, first : first + _ROWS_AT_ONCE], neutral=neutral)
            formulas += hill_formulas(counts, self.elements)
        return formulas
