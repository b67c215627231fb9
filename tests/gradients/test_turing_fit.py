"""The fitting tutorial on a small mesh."""
from turing_fit import small

small(1)
