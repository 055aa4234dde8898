"""Results for people: words, tables, pictures and the report."""
