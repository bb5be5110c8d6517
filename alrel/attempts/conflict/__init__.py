"""What a solve does when the rows seem to be in conflict: the evidence, the closest feasible problem, the repair."""
