"""Forecast hubs: their location codes, other teams' files, their rules, and the file that we send."""
