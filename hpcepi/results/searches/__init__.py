"""The answers of a study with [search]: its best points, their limits, and what may mislead."""
