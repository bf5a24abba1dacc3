"""What is written to the user's own net, and read back from it."""
