"""Residual-life estimates and alerts from sensor streams."""
