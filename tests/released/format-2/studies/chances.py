def chance_of_infection(force):
    return force / (1 + force)
