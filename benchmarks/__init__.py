"""Scripts that measure speed and safety. Run each as `python -m benchmarks.<name>`."""
