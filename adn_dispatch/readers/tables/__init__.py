"""CSV and Excel files as tables over time."""
