"""Seeing a run: live progress, the closing summary and the HTML page."""
