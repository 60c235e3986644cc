"""Generalized assignment: each task goes to one robot, and each robot has a capacity."""
