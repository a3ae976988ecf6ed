"""Result objects, result tables, files and plots."""
