"""The methods that price simulated paths, among them the paper's Algorithms 3 and 4."""
