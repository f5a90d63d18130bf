"""The dashboard service: the operator's web page, and the alerts."""
