"""Looking after the battery and the engines. The logic here does no I/O."""
