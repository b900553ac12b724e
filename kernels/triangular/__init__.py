"""VARs whose residuals are A⁻¹ Λₜ^½ εₜ, with A unit lower triangular. Time is the last axis."""
