"""The pooled regression: all regions' growth in the weeks ahead, learnt from their past. docs/forecasts.md has it."""
