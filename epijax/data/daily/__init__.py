"""One region's series on a grid of days, as a fit takes them."""
