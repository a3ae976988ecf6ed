"""Many independent aggregations, in parallel and with restart."""
