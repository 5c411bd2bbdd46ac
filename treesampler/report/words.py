from treesampler.core.wording import duration as duration  # TEMPORARY
