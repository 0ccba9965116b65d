"""Clouds, tables, settings, bags, stored results and pictures: all that enters or leaves."""
