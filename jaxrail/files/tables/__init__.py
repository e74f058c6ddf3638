"""Tables as people save them: the one reader behind demand, counts and aliases."""
