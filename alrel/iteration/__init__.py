"""The data of a run, which the driver and all its parts share."""
