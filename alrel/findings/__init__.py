"""What a solve can tell the modeller about the model, by the names of its components."""
