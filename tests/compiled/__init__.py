"""Vector maths, random numbers and the kernels' cache."""
