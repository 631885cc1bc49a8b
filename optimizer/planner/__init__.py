"""One linear program for the whole site, refined until the nonlinear model and the kernel agree with it."""
