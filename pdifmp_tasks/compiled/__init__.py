"""What the kernels are built from: numba and LLVM, vector maths, random numbers, least squares."""
