"""The problem, its blocks, the settings and the result. Nothing here imports the rest of the package."""
