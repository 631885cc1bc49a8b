"""The charge model of a battery, and the refinement of a linear plan by it. Only `ipopt` loads CasADi."""
