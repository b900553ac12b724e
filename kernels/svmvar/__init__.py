"""The steps of the volatility-in-mean VAR with classification search."""
