"""The stationary law itself (eq. 6.8), by Gibbs sweeps over its multi-indices."""
