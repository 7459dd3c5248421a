"""What nested Benders and SDDP share: a small LP for each stage, and cuts on the cost of each future."""
