"""Series as their publishers give them: one module for each publisher."""
