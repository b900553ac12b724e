"""Student-t errors and outlier states, for any shocks with known variances."""
