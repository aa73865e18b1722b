"""The models. They know nothing of files, processes or MPI."""
