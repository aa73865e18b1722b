"""The three methods. Each writes the stages that move a run on."""
