"""The audit, which checks result rows against exact physics and shares no code with the model."""
