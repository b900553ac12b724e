"""Steps for log variances and their factors, which several models share."""
