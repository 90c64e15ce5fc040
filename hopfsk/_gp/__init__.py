"""Gaussian process numerics on real arrays. A complex target is two real columns that share one kernel."""
