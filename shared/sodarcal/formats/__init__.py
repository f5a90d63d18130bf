"""Readers and writers of users' files: SODAR data, mast data, logs, certificates and exports."""
