"""From starting values to the best fit, and the profiles around it."""
