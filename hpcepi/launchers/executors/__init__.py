"""Submitting through a submitit executor that the user has set up."""
