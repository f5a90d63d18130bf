"""The services that run in the trailer, their simulator, and the command line."""
