"""What a solve writes: the log, the suffixes and the .sol file."""
