"""The vector-field model: its basis, its filter, its fit, and the cycle that follows from it."""
