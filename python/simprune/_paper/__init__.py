"""The experiments of Zhou, Andradóttir, Kim and Park (2024), run through the public interface."""
