"""Files of swaption vols: `layouts` finds the cells, `units` scales them, `reader` joins both."""
