"""Sweeps: a grid of runs, its folder, its table and its figures."""
