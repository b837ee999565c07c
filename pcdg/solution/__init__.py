"""What is computed from u_h: values, norms and fluxes."""
