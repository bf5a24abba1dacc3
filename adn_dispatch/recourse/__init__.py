"""What is curtailed and shed once the errors are known."""
