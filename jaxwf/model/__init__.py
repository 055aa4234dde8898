"""Frozen, validated descriptions of a plant: the scenario, its costs, and the demand and supply laws."""
