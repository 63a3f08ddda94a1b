"""The Conic Benchmark Format of CBLIB."""
