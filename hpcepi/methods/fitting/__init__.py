"""[fit]: what all methods of fitting share."""

# What `method` under [fit] can name. The first is the default.
FIT_METHODS = {
    "posterior": "hpcepi.methods.smc:TemperedSmc",
    "maximum": "hpcepi.methods.maximum:MaximumLikelihood",
    "emulator": "hpcepi.methods.calibration:Calibration",  # which a posterior with a budget is
}
