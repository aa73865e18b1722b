"""What a model takes from outside its expressions: its first date, its strata, and the numbers of its inputs."""
