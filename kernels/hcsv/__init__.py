"""The sampler of the hierarchical common stochastic volatility model. Start at `sweep`.

Equation numbers are those of Castelnuovo, Tuzcuoglu and Uzeda (2022).
"""
