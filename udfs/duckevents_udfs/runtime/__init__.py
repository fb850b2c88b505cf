"""What kernels run on: the compiler and its cache, threads, and vector maths."""
