"""Hydrothermal unit commitment (Diniz, Silva and Saboia 2022; Viviescas 2019, chapter 3)."""
