"""Finds a pair, f and a policy, with an estimate of the error. It may guess: a mistake costs time, or a wider bound."""
