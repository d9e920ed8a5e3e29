"""What a site brings to a sewer: loads, rain, ground, crossings and fixed limits on pipes."""
