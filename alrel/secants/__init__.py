"""The quasi-Newton matrix that stands in for a missing Hessian."""
