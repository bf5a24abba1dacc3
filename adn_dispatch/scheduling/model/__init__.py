"""States the convex program and solves it. The only user of cvxpy."""
