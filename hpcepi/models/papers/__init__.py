"""The built-in models, one folder for each published system."""
