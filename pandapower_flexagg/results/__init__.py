"""What the public calls return, with plots and saved forms."""
