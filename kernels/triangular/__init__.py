"""VARs whose residuals are A⁻¹ Λₜ^½ εₜ, with A unit lower triangular. Time is the last axis.

Equation numbers are those of the supplement of Carriero, Clark and Marcellino (2019). Its ln m is
our x. Our h is its ln λ in the BVAR-SV, and its ln h in the GFSV model. Start at `sweeps`, and see
docs/methods/shared.md, "The triangular VAR".
"""
