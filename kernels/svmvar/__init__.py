"""The steps of the volatility-in-mean VAR with classification search. Start at `sweep`.

Equation numbers are those of Davidson, Hou and Koop (2021).
"""
