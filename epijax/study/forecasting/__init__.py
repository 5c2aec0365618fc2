"""Forecasts and backtests of studies, for many regions and dates."""
