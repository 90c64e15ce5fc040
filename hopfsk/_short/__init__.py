"""Short series, in which the normal form reduces to a harmonic regression. One design serves many traces at once."""
