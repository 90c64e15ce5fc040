"""The growth rate of a small amplitude, from how the size of a rhythm changes from cycle to cycle."""
