"""A results folder: its shards, and the results.h5 that gather makes of them."""
