"""Asset models, forecasts, the probability kernel and the planner. Pure: no I/O, no clock."""
