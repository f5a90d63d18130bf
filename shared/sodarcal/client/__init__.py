"""The client with which the command line, the dashboard and the doctor operate a station."""
