"""What the kernels are built with: their compilation, SIMD lanes, small solvers and threads. Nothing seismic."""
