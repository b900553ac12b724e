"""Macro and financial uncertainty in a VAR (Davidson, Hou and Koop, 2021)."""
