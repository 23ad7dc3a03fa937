"""The binary formats of scope makers. `../detect.py` chooses among their readers by a file's first bytes.

`rigolwfm.py` reads all the formats that the RigolWFM library gets right. Each other module says why it is needed.
"""
