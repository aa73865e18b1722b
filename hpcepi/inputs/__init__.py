"""The one reader of everything that users write, in the forms in which they really save it."""
