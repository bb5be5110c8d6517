"""What the engine needs of Python and of the machine. Nothing here knows of optimization."""
