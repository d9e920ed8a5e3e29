"""The physics of sewers: part-full flow, laying by the rules, SWMM, and wastewater quality."""
