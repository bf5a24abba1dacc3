"""Expressions, convex programs, their solvers and integers. Nothing here knows of grids."""
