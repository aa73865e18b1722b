"""Who takes the ranges: child processes, MPI ranks, or the tasks of a SLURM job array."""
