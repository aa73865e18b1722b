"""What a study consists of: parameters, points with their keys, ranges of replicates, and stages."""
