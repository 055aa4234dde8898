"""A cost with a proved bound."""
