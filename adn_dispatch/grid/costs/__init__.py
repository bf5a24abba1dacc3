"""What the actuators and the exchange cost."""
