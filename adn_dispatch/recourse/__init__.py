"""What the actuators do once the errors are known."""
