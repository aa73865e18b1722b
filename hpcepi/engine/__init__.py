"""Running what is missing of a study: the leader, its plan, and the workers."""
