"""Operating envelopes: what each flexible connection may draw and feed in. A sibling of the scheduler."""
