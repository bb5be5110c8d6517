"""Sensitivities of a Pyomo model."""
