"""What a point is: the optimality test, the goals, and the proofs that there is no solution."""
