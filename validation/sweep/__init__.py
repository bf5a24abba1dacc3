"""Seeded random studies, and independent checks of what the scheduler says of them."""
