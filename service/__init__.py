"""The running product: site file, control loop, planning, store, API and command line."""
