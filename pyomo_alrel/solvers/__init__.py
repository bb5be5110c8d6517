"""The solver classes. `runner.py` makes the solve, and the others speak one of Pyomo's interfaces."""
