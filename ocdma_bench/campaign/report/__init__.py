"""Make a report from run files: figures, CSV tables and a web page. The way in is `write.write_report`.

`data.py` reads the results, and `captures.py` chooses the captures whose signal is shown. `figures.py`, `captions.py`,
`tables.py` and `page.py` each make one part of the report, and `write.py` puts them in a folder.
"""
