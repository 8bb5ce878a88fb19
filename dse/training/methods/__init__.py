"""What a training step computes: the network, its losses and their schedule."""
