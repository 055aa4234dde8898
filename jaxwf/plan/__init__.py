"""The labelled answer to one scenario."""
