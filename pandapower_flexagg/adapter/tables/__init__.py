"""The net's tables and profiles, cleaned and checked."""
