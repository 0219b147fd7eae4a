"""Fits a bmsd cell profile to logs of one cell."""
