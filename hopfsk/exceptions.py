"""Warnings about what the data cannot support. Those about a fit also appear in `HopfNormalFormSSM.summary`."""

__all__ = [
    "DataWarning",
    "HopfWarning",
    "NoOscillationWarning",
    "PoorFitWarning",
    "ScoreWarning",
    "UndeterminedWarning",
]


class HopfWarning(UserWarning):
    """The base of hopfsk's warnings."""


class NoOscillationWarning(HopfWarning):
    """A warning that white and red noise explain the data about as well as a rhythm does."""


class UndeterminedWarning(HopfWarning):
    """A warning that the data do not determine a parameter."""


class PoorFitWarning(HopfWarning):
    """A warning that the model does not describe the data well."""


class DataWarning(HopfWarning):
    """A warning that the data are short, coarsely sampled or partly unusable."""


class ScoreWarning(HopfWarning):
    """A warning that a score does not measure what a search needs of it."""
