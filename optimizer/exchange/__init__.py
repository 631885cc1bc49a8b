"""A promised exchange with the grid; Ioli et al. (2017)."""
