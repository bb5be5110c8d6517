"""Subproblem solvers that need only gradients."""
