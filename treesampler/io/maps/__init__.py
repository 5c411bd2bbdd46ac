"""Units, their geometry and plans, from the files of redistricting."""
