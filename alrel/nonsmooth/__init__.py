"""Solves a model with abs, max, min or norms through a smooth one. docs/nonsmooth.md has the method."""
