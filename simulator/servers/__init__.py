"""The plant's devices on real sockets."""
