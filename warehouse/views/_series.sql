SELECT * EXCLUDE (batch)
FROM history.{table}
QUALIFY row_number() OVER (PARTITION BY {key} ORDER BY {precedence}) = 1
