"""The CUDA backend. Only `source.py` can be imported without CuPy."""
