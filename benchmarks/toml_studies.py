"""The TOML models that the benchmarks run."""

SEIR = """
[model]
method = "{method}"
step = {step}
days = 300
stop_when = "E + I == 0"
compartments = {{ S = "N - 10", E = 0, I = 10, R = 0 }}
outcomes = {{ final_size = "last(R)", peak = "max(I)" }}

[model.flows]
infection = {{ from = "S", to = "E", rate = "beta * S * I / N" }}
onset = {{ from = "E", to = "I", rate = "E / {latent_days}" }}
recovery = {{ from = "I", to = "R", rate = "I / 4.3" }}

[parameters]
N = 20_000
beta = 0.5
"""
SWEEP = """
[sweep]
beta = { start = 0.3, stop = 0.795, step = 0.005 }
latent = { start = 2, stop = 5.96, step = 0.04 }
"""


def seir(method, latent_days=3.7):
    return SEIR.format(method=method, step=0.05 if method == "ode" else 1, latent_days=latent_days)


def ode_sweep():
    """10,000 points of one run each."""
    return seir("ode", latent_days="latent").replace('stop_when = "E + I == 0"\n', "") + SWEEP


def ring_of_towns(method, towns, latent_days=3.7):
    """An SEIR in each town of 2,000 people, who also meet those of the next town."""
    lines = ["[model]", f'method = "{method}"', "step = 1", "days = 100", 'outcomes = { first_town = "last(R0)" }']
    lines.append("[model.compartments]")
    for town in range(towns):
        lines += [f"S{town} = 1990", f"E{town} = 0", f"I{town} = 10", f"R{town} = 0"]
    lines.append("[model.flows]")
    for town in range(towns):
        S, E, I, R = (f"{letter}{town}" for letter in "SEIR")
        met = f"0.9 * {I} + 0.1 * I{(town + 1) % towns}"
        lines.append(f'infection{town} = {{ from = "{S}", to = "{E}", rate = "0.5 * {S} * ({met}) / 2000" }}')
        lines.append(f'onset{town} = {{ from = "{E}", to = "{I}", rate = "{E} / {latent_days}" }}')
        lines.append(f'recovery{town} = {{ from = "{I}", to = "{R}", rate = "{I} / 4.3" }}')
    return "\n".join(lines)
