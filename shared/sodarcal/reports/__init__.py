"""Certificates and reports: their pages, plots and wording."""
