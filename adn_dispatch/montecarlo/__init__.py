"""The AC Monte Carlo validator."""
