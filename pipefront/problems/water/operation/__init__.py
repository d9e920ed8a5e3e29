"""How pumps and valves are run: settings, timetables, controls in files, metrics and charts."""
