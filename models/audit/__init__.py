"""The audit, which checks result rows against exact physics and shares no code with the model.

Each `check_` function verifies one family of constraints, and records what it finds.
"""
