"""Which side of a facet lifts its jump, and which facets share a lifting, for any equation."""
