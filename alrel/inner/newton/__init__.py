"""Subproblem solvers that take Newton steps."""
