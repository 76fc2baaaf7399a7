"""The product as a whole: its commands, its manual and its surroundings."""
