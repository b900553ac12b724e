"""The VAR whose volatilities share factors, which may also move its mean."""
