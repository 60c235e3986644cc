"""The product beside its peers, and against its own targets. docs/benchmarks.md has the commands."""
