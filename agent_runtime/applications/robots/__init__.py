"""Trajectories on a grid with obstacles, for robots that must neither meet nor swap cells."""
