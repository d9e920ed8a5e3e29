"""File formats that know nothing of hydraulics: text and its encodings, tables and workbooks."""
