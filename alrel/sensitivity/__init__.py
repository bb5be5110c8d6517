"""What is computed from a solution: its derivatives, estimates of its neighbours, and covariances."""
