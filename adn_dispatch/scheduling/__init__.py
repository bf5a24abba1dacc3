"""The scheduler: its loop, its model, the decision rule, the four methods, and the bounds on the cost."""
