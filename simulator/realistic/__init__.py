"""A plant that trips, drifts and misreads as real ones do. docs/simulator.md lists its figures."""
