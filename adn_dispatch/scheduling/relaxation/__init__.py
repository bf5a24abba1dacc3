"""A proven lower bound on the cost, from the cone relaxation of free recourse."""
