"""The variables and constraints from which methods are written."""
