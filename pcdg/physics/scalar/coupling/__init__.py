"""What joins a scalar equation to others: flows, wells, and derivatives by their unknowns."""
