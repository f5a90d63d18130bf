"""Certificates and their figures."""
