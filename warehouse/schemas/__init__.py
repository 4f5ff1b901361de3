"""The declarations of all stored tables."""

from tailrace.warehouse.schemas.fit import FIT_TABLES
from tailrace.warehouse.schemas.ledger import LOG_TABLES
from tailrace.warehouse.schemas.results import RESULT_TABLES
from tailrace.warehouse.schemas.series import SERIES_TABLES
from tailrace.warehouse.schemas.system import SYSTEM_TABLES

LAKE_TABLES = (*LOG_TABLES, *SYSTEM_TABLES, *SERIES_TABLES, *FIT_TABLES)
SYSTEM_TABLE_NAMES = {table.name for table in SYSTEM_TABLES}
TABLES = {table.name: table for table in (*LAKE_TABLES, *RESULT_TABLES)}
