"""Tables as people save them: CSV in any dialect, Excel and Parquet."""
