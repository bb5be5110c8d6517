"""The papers: the multiplier loop, its criteria, penalty rules, methods and kernels."""
