"""The one rule that says which stored rows are in force, for views and studies alike."""
