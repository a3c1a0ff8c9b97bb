"""The training loop, TensorBoard, interrupts, and ranks in a cluster."""
