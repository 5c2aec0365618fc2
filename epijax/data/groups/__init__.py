"""Rows of one region and period that differ in age, sex, pathogen or the like."""
