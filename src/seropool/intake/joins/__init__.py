"""Files that describe what was tested, such as field registers, and joining results to them."""
