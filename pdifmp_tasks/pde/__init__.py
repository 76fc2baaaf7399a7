"""The method `pde`: finite differences. It shares no model code with the simulation."""
