"""The VAR with a conjugate Minnesota prior, alone or as a second stage."""
