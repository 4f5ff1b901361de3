"""Robust unit commitment under uncertain wind (Viviescas 2019, chapters 4 and 5.2)."""
