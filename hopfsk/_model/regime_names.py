"""The names of the kinds of rhythm."""

LIMIT_CYCLE = "limit_cycle"
DAMPED = "damped"
UNDECIDED = "undecided"  # one of those two
IRREGULAR = "irregular"
NONE = "none"
