"""Real-time disaggregation."""
