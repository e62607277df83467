"""What every other package builds on: checks, results, masking, host code and linear algebra."""
