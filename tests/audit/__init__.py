"""A search for wrong prices, through the public interface alone. `make audit` runs it."""
