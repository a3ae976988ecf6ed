"""The data that all layers share."""
