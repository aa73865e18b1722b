"""What a calibration on a budget and a search share: the emulator, the stages, and the series of budgets."""
