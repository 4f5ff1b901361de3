"""Start a study from the state that another run left, or from measurements."""
