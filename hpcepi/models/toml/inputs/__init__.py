"""What a model takes from outside its expressions: its first date, its strata, and the numbers of its inputs."""

from hpcepi.models.toml.inputs.model_data import ModelData
from hpcepi.models.toml.inputs.reading import read_data

__all__ = ["ModelData", "read_data"]
