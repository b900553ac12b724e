"""Dense and banded linear algebra, and the Gaussian draws that rest on it."""
