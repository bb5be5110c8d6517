"""Whether a point that meets the optimality conditions is a minimum. docs/algorithm.md has the method."""
