"""The scheduler: its four methods, its result, and the proofs of its limits and its cost."""
