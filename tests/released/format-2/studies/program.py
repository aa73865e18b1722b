import hpcepi

simulate = hpcepi.command(["sh", "generations.sh", "{offspring}", "{seed}"], offspring=2)
