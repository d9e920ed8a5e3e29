"""Physics of sewers: loads, part-full flow, laying by the rules, SWMM and wastewater quality."""
