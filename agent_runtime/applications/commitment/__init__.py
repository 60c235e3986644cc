"""Unit commitment: which power plants run in each hour, and at what output."""
