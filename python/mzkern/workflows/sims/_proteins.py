"""Finds assigned peptide fragments in protein sequences."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from mzkern._arguments import as_integer
from mzkern._segments import expand
from mzkern.annotation import (
    ELEMENTS,
    MAX_RESIDUES,
    RESIDUES,
    Assignments,
    fragment_ions,
    key_of,
    keys_of,
)

if TYPE_CHECKING:
    import pandas as pd

# Reached by some thousand proteins, in which every short fragment occurs anyway.
_MOST_MATCHES = 5_000_000


def find_in_proteins(
    assignments: Assignments, proteins: Mapping[str, str], *, max_residues: int = MAX_RESIDUES
) -> "pd.DataFrame":
    """List each stretch of a protein whose a, b, c, y or z ion has one of the assigned formulas.

    The columns are ``protein, start, end, sequence, ion, mz, intensity, rank, formula``; places
    count from 1. A stretch with a letter other than the twenty usual ones matches nothing.
    """
    import pandas as pd

    as_integer(max_residues, "max_residues", minimum=1)
    ions = {name: ion for name, ion in fragment_ions().items() if ion.charge == assignments.charge}
    changes = np.array([key_of(ion.gained.counts) for ion in ions.values()], dtype=np.uint64)
    changes -= np.array([key_of(ion.lost.counts) for ion in ions.values()], dtype=np.uint64)
    # The sum of residues that each row would have as each type of ion.
    wanted = (keys_of(assignments.counts, assignments.elements) - changes[:, None]).ravel()
    order = np.argsort(wanted, kind="stable")
    wanted = wanted[order]

    sequences = ["".join(sequence.split()).upper() for sequence in proteins.values()]
    text = "*".join(sequences)
    residue_keys = np.zeros(256, dtype=np.uint64)
    residue_keys[[ord(letter) for letter in RESIDUES]] = keys_of(
        np.array(list(RESIDUES.values())), ELEMENTS
    )
    residue_keys[ord("I")] = residue_keys[ord("L")]
    keys = residue_keys[np.frombuffer(text.encode("ascii", "replace"), dtype=np.uint8)]
    sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(keys)])
    breaks = np.concatenate([[0], np.cumsum(keys == 0)])

    found, total = [], 0
    for length in range(1, max_residues + 1):
        starts = np.flatnonzero(breaks[length:] == breaks[:-length])
        stretches = sums[starts + length] - sums[starts]
        low, high = np.searchsorted(wanted, stretches), np.searchsorted(wanted, stretches, "right")
        if (total := total + int((high - low).sum())) > _MOST_MATCHES:
            raise ValueError(
                f"proteins: more than {_MOST_MATCHES:,} stretches match; "
                "give only the proteins that the sample may hold"
            )
        stretch, place = expand(low, high)
        found.append(np.stack([starts[stretch], starts[stretch] + length, order[place]]))
    hits = np.concatenate(found, axis=1)
    start, end, pairing = hits[:, np.lexsort(hits[::-1])]
    ion, row = np.divmod(pairing, max(len(assignments), 1))
    firsts = np.cumsum([0, *(len(sequence) + 1 for sequence in sequences)])
    protein = np.searchsorted(firsts, start, side="right") - 1
    return pd.DataFrame(
        {
            "protein": np.array(list(proteins), dtype=object)[protein],
            "start": start - firsts[protein] + 1,
            "end": end - firsts[protein],
            "sequence": [text[a:b] for a, b in zip(start.tolist(), end.tolist(), strict=True)],
            "ion": np.array(list(ions), dtype=object)[ion],
            "mz": assignments.mz[row],
            "intensity": assignments.intensity[row],
            "rank": assignments.rank[row],
            "formula": np.array(assignments.formulas(), dtype=object)[row],
        }
    )


def protein_coverage(found: "pd.DataFrame", proteins: Mapping[str, str]) -> "pd.DataFrame":
    """Sum up ``find_in_proteins`` by protein: its length, its peaks, and the share they cover."""
    import pandas as pd

    stretches = dict(iter(found.groupby("protein", sort=False)))
    rows = []
    for name, sequence in proteins.items():
        own = stretches.get(name, found.iloc[:0])
        length = len("".join(sequence.split()))
        covered = np.unique(expand(own["start"].to_numpy() - 1, own["end"].to_numpy())[1])
        rows.append((name, length, own["mz"].nunique(), len(covered) / max(length, 1)))
    table = pd.DataFrame(rows, columns=["protein", "residues", "peaks", "coverage"])
    return table.sort_values("coverage", ascending=False, kind="stable", ignore_index=True)
