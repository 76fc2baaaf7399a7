"""What a store says of itself: its origin, its releases, its warnings and its gaps."""
