"""The constraint families that all studies share, each with its equation and its source.

In the equations, t is the period, `hours` is its length, and a word stands for the variable or
the datum of that name. Power is in MW, flow in m³/s, volume in hm³ and head in metres.

Diniz, Silva and Saboia (2022) do not number the equations of their sections 5 to 8, so these are
cited by section.
"""
