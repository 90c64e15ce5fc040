"""The dynamics, the observation map and the noise, and the table that lays their parameters out."""
