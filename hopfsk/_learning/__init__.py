"""Finds the model: its period, its form and its parameters."""
