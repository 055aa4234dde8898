"""Files into scenario trees, series and logs."""
