"""Scores that are sums of named terms, with weights that are kept as text."""

from functools import cache
from importlib.resources import files

import numpy as np
from scipy.special import logsumexp

from .._runtime.arrays import Array

Terms = dict[str, Array]
Weights = dict[str, dict[str, float]]  # by section, and then by the term's name


def parse_weights(text: str) -> Weights:
    """Sections are headed `[name]`. Each of their lines has a weight, and then a term's name."""
    weights: Weights = {}
    for line in map(str.strip, text.splitlines()):
        if line.startswith("["):
            section = weights.setdefault(line.strip("[]"), {})
        elif line and not line.startswith("#"):
            weight, name = line.split(maxsplit=1)
            section[name] = float(weight)
    return weights


@cache
def fitted_weights() -> Weights:
    return parse_weights((files("hopfsk") / "weights.txt").read_text("utf-8"))


def weighted_sum(terms: Terms, weights: dict[str, float]) -> Array:
    return np.dot(list(weights.values()), [terms[name] for name in weights])


def kinds_of_evidence(terms: Terms, weights: Weights) -> dict[str, Array]:
    return {name: weighted_sum(terms, section) for name, section in weights.items() if name.startswith("evidence:")}


def evidence_of_each(terms: Terms, weights: Weights) -> Array:
    """The log odds that a candidate is a rhythm. Any one kind of evidence is enough, so their odds add."""
    return logsumexp(np.nan_to_num(list(kinds_of_evidence(terms, weights).values())), axis=0)


def candidate_scores(terms: Terms, weights: Weights) -> Array:
    """The merit, less each doubt once it is positive."""
    doubts = [weighted_sum(terms, section) for name, section in weights.items() if name.startswith("doubt")]
    return weighted_sum(terms, weights["merit"]) - np.logaddexp(0, doubts).sum(axis=0)
