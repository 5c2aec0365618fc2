"""Reports that tell of the reporting and not of the outbreak, and what a fit does about them."""
