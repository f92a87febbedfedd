"""What speaks against the guarantee."""
