"""Objectives and the methods that fit parameters to them."""
