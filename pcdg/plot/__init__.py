"""Pictures, by matplotlib and without a screen. Nothing here uses pyplot."""
