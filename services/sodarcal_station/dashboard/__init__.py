"""The operator's page, and the alerts."""
