"""How results lie in a store: its arrays, tiles, generations and private files."""
