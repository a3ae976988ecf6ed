"""Tables in CSV and xlsx files, as people and programs write them."""
