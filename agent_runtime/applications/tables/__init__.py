"""Tables as spreadsheets and operators export them, and CSV that is safe to open in a spreadsheet."""
