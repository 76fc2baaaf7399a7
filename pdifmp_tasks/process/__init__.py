"""The PDifMP: its equations, and its paths (the paper's Algorithms 1 and 2)."""
