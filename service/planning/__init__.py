"""The plan loop, and the worker process in which the numerics run."""
