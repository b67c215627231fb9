"""The fitting tutorial as it is, and on several ranks."""
from turing_fit import check, small

check(1, "")
small(3)
