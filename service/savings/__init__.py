"""What the plant has saved against the simple rule. Only `replay` loads the numerics."""
