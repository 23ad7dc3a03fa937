"""The files in which analysers save a frequency response: Touchstone, and tables with headings."""
