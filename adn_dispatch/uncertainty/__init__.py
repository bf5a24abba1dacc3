"""Forecast errors: their models, the ambiguity set and sampling."""
