# Only other kernels use this module, through breakpoints.pxd.
