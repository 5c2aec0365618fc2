"""How much each count and each assumption moves each headline figure, from the derivative of the optimum."""
