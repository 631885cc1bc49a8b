"""From a snapshot and a plan to setpoints. Pure: no I/O, no clock."""
