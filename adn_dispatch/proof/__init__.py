"""Proves that the limits hold in AC for all errors in the range. docs/proof.md gives the argument."""
