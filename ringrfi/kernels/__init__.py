"""What both filters' kernels are made with: vectors, noise, the compiler and its cache."""
