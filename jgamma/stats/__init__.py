"""Distribution functions, one module a family, as pure functions of JAX arrays.

Arguments broadcast. An invalid parameter or a NaN gives NaN. A point outside the support gives
-inf, 0 or 1, with a zero gradient.
"""

from jgamma.stats import gamma, gammaratio, gengamma, gin, meangamma, prentice, truncgin

__all__ = ["gamma", "gammaratio", "gengamma", "gin", "meangamma", "prentice", "truncgin"]
