"""What every layer shares: errors, compiled kernels, threads, memory and progress."""
