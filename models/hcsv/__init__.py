"""Hierarchical common stochastic volatility (Castelnuovo, Tuzcuoglu and Uzeda, 2022)."""
