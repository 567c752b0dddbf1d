"""From trials to a cross-validated model: folds, held-out scores and inference."""
