"""What depends on the release of Pyomo, or on its global state."""
