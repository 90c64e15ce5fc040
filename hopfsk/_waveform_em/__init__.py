"""Fits waveforms by EM on the grid of phases."""
