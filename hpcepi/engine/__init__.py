"""Who runs which range of replicates: the plan, the worker and the launchers."""
