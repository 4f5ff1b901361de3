"""The audit, which checks result rows against exact physics and shares no code with the model.

Each `check_` function verifies one family of constraints, and records what it finds. The search
applies these checks to its candidates. `final` applies them to a finished run, on a case that
`inputs` derives again from the input tables.
"""
