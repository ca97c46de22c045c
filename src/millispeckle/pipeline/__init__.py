"""What the rules ask of the library: the plan of a config, and in `stages` what each job does."""
