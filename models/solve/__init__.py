"""Linear and mixed-integer programming with linopy and HiGHS. Nothing here knows of water."""
