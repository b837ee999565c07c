"""Static linear elasticity, with thermal strain."""
