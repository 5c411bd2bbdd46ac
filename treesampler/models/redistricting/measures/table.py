"""The built-in measures, by name."""

from treesampler.models.redistricting.measures import people, regions, shapes, total_splits, votes
from treesampler.models.redistricting.measures.measure import Measure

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
#: Statistics with an entry for each district, which `ranked.py` measures. No term can use them.
RANKED = {
    name: Measure(name, sorted, name, arguments=arguments)
    for name, arguments in (
        ("ranked-shares", ("ELECTION",)),
        ("ranked-group-shares", ("GROUP", "TOTAL")),
    )
}
