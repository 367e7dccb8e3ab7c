"""The twins of the functions marked `@compiled`. Nothing imports these files: `build` joins them, and Cython
compiles them as `doa_tracking._kernels`. docs/development.md says how to write one."""
