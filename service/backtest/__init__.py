"""The closed loop over recorded data: the service's own logic against the simulator's physics."""
