"""What a solve does about constraints in conflict: the certificates, the closest feasible problem, the repair."""
