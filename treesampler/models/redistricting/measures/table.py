"""The built-in measures, by name."""

from treesampler.models.redistricting.measures import people, regions, shapes, total_splits, votes

MEASURES = {
    measure.name: measure
    for measure in (
        *votes.MEASURES,
        *shapes.MEASURES,
        *people.MEASURES,
        *regions.MEASURES,
        *total_splits.MEASURES,
    )
}
