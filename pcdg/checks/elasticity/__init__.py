"""The checks of elasticity: of its loads and materials, and of its stresses."""
