"""What the statistics run on: compiled code, BLAS, threads, executors, memory and checks."""
