"""The population model: baselines, games, offspring means, presets and fixed points."""
