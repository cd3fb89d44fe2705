"""Expressions, formulas and their text. Knows no arrays."""
