"""Checks with pandapower's own power flow, sharing no physics with the network models."""
