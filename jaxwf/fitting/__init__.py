"""Laws from records."""
