"""The modified half-normal: T > 0 with a density proportional to t^(a-1) exp(-(t - m)^2/2).

Its normalizer is a parabolic cylinder function, and each half of the generalized inverse normal is
1/(tau T) with a = alpha - 1. We call a the shape and m the tilt. The module `half` defines the
centred log of T, called U, and its deviance.
"""
