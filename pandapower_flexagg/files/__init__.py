"""Spreadsheets and saved documents, as plain data. Nothing here knows a result class."""
