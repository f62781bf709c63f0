"""The sketches in plain Python, as references for the kernels."""
