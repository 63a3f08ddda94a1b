"""Each kernel in the Array API: its signature, its fallback and the oracle of its C++ twin."""
