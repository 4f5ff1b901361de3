SELECT stored.* EXCLUDE (batch)
FROM history.{table} AS stored
SEMI JOIN current_batches AS current ON current.table_name = '{table}' AND current.batch = stored.batch
