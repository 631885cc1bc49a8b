"""How batteries wear: the laws, and counting by them. Plain Python, so that the service needs no numerics."""
