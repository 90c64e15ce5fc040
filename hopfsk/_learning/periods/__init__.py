"""Finds the period: candidates from a ladder and from the spectrum compete after tracking."""
