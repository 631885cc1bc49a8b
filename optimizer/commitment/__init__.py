"""When each genset runs: by dynamic programming, or as a mixed-integer program where that grows too large."""
