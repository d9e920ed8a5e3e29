"""What all kernels stand on: Numba's set-up, lanes, sparse factors, random numbers and threads."""
