"""The jobs that were sent from a folder, to any scheduler: their records, their state, and waiting for them."""
