"""The conductor service: announces the SODAR's periods, answers commands, and runs procedures."""
