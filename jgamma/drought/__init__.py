"""Standardized drought indices, for one station, a table of them or a grid."""

from jgamma.drought._indices import spei, spi

__all__ = ["spei", "spi"]
