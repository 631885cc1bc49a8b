"""How batteries wear: the laws, counting by them, and their prices. Only `prices` loads the numerics."""
