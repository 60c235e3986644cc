"""The steps of `kernels/knapsacks.py`, which are compiled with it as one file."""
