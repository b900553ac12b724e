"""Compiled sampling steps: arrays in, arrays out. Callers validate; kernels trust."""
