"""The service and a simulated plant, together on loopback."""
