"""How a fit decides on its next stage.

A plan is a generator. It yields a stage, is sent the numbers of that stage's slots, and at last returns its result.
It depends on nothing else. So after an interruption the engine feeds it the stored numbers, and it goes on from there.
"""
