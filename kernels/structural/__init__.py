"""The recursion behind every response, decomposition and simulation of a VAR."""
