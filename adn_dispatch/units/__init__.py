"""The units as declarations: the constraints that they are made of, and a file for each kind."""
