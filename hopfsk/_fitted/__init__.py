"""A model in the units of the data: how it is trained, and what it computes."""
