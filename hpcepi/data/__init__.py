"""[data]: files of observations, their periods, and the observation model that links them to a run."""
