"""What a run writes: layers, figures, and the folder that holds them."""
