"""Workers as MPI ranks. Rank 0 leads, and is also a worker in a thread."""
