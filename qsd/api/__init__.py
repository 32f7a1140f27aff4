"""The public verbs: numerical results joined to their files and pictures."""
