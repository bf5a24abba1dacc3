"""Chooses the terms of the DRO method's decision rule."""
