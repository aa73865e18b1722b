"""Results for people: tables, the comparison with reference values, and figures."""
