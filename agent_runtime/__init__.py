"""Large constraint-coupled MILPs, solved by asynchronous agent processes."""
