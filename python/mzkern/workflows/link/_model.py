"""The fitted weights of the evidence, which bench/studies/link_weights.py writes."""

import functools
import json
from collections.abc import Mapping
from importlib import resources
from typing import NamedTuple

import numpy as np

from mzkern._typing import Doubles

Terms = dict[str, Doubles]
Weights = Mapping[str, float]


class Model(NamedTuple):
    """Two choices, each a conditional logit.

    Attributes:
        formula: Which formula a molecule of some mass has.
        molecule: Which molecule an EI spectrum is. "None of them" scores 0.
    """

    formula: Weights
    molecule: Weights


@functools.cache
def fitted_model(ei_only: bool) -> Model:
    """Return the model for a pair of runs, or that for an EI run alone."""
    text = resources.files("mzkern.workflows.link").joinpath("_weights.json").read_text("utf-8")
    weights = json.loads(text)
    return Model(weights["formula"], weights["ei_only" if ei_only else "molecule"])


def weigh(terms: Terms, weights: Weights) -> Doubles:
    """Add up the terms that have a weight."""
    score = np.zeros(len(next(iter(terms.values()))))
    for name, term in terms.items():
        score += weights.get(name, 0.0) * term
    return score
