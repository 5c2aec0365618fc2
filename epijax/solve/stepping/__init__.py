"""Differential equations, with their lags, advanced from day to day."""
