"""The conductor: keeps the SODAR's beat, answers commands, and runs procedures."""
