"""The built-in measures, by name."""

from treesampler.models.redistricting.measures import people, regions, shapes, votes

MEASURES = {
    measure.name: measure
    for measure in (
        *votes.MEASURES,
        *shapes.MEASURES,
        *people.MEASURES,
        *regions.MEASURES,
    )
}
