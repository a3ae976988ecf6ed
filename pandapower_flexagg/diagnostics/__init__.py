"""What limits a band, why there is none, and how much better one could be."""
