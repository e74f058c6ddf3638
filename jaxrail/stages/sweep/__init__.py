"""What a sweep of classifiers and a sweep of policies share: members, cuts, curves and extensions."""
