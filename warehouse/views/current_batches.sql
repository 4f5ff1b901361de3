-- The batch that holds the current version of each table of each system
-- system: Name of the system
-- table_name: Name of the table
-- batch: Id of the latest batch with this table that is not withdrawn, unless a later one replaced the whole system
SELECT system, table_name, batch FROM {copy}
