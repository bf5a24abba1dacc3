"""The four scheduling methods. The only user of cvxpy."""
