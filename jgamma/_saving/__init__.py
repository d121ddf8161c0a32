"""Saved fits: the file, and the JSON forms of arrays and labels."""
