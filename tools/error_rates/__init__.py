"""How often default tests, intervals and decisions err, on data that depart from their models."""
