"""The report: one HTML page that works offline, and its figures as PNG and SVG. write.py puts it together."""
