"""What is wrong or doubtful about a model: its settings at a point, its warnings, and why a run has failed."""
