"""Forecasts, scenarios and nowcasts, from any model's draws in the common form."""
