"""What is handed over with a design: a workbook, map layers, a drawing and long sections.

`files.deliverables` makes them all. Each writer imports its own library, and only when it is used.
"""
