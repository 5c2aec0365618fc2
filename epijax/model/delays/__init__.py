"""Waiting times, and outputs that are seen after a delay."""
