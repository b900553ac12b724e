"""The VAR with stochastic volatility in each equation."""
