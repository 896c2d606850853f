"""Simulated trials and populations with known true values."""
