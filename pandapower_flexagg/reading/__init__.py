"""From a net and its profiles to frozen, checked arrays."""
