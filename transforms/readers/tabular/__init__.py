"""One layer under every tabular reader: headers, cells, numbers and times as people save them."""
