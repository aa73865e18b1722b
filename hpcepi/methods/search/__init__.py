"""[search]: a study that chooses its own points. `rounds.py` has its plan."""
