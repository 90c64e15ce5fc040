"""A sum of linear stochastic oscillators over a background: its likelihood, its fit and its modes."""
