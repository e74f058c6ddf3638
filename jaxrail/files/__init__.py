"""Everything that reads what people save: tables, TOML, GTFS, counts, demand, scenarios and states."""
