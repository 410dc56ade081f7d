"""What release 1.1.0 fitted and later releases do not: its kernels, starts and laws."""
