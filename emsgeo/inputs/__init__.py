"""Readers of the files that users bring: zones, tables, sites, calls and times."""
