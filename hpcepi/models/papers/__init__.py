"""The built-in models, one folder for each published system."""

BUILT_IN = ("seiqrd", "seihrd", "queue", "suqihr")
