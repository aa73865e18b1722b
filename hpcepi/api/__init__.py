"""Whole operations on a study, which the commands and `hpcepi.run` share."""
