"""Scenarios as columns, their laws as tables, and both laid out on a grid for the engine."""
