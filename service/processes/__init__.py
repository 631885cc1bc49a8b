"""Work in other processes, so that no computation can hold up the control loop or swell the service."""
