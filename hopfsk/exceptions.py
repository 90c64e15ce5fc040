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
    """White and red noise explain the data about as well as a rhythm does."""


class UndeterminedWarning(HopfWarning):
    """The data do not determine a parameter."""


class PoorFitWarning(HopfWarning):
    """The model does not describe the data well."""


class DataWarning(HopfWarning):
    """The data are short, coarsely sampled or partly unusable."""


class ScoreWarning(HopfWarning):
    """A score does not measure what a search needs of it."""
