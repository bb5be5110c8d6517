"""From a Pyomo model to a Problem. `survey.py` says what a model has, and `routes.py` how it is read."""
