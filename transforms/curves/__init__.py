"""The exact physics of a plant, and the planes that stand for it in a linear model."""
