"""Values that owe nothing to the product's code, for its prices to be held against."""
