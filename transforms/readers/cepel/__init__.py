"""The files of the CEPEL models."""
