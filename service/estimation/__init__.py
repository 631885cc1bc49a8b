"""State estimation: from readings that may be wrong, late or missing to what the plant is really doing. No I/O."""
