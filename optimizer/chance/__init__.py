"""How likely a plan is to keep the battery within its limits."""
