"""The studies, one folder each. `registry` lists them."""

from tailrace.models.studies.registry import STUDIES

__all__ = ["STUDIES"]
