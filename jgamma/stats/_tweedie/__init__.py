"""The numerics of the Tweedie distribution: a Poisson number of gamma claims, added up."""
