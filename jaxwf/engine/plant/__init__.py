"""One scenario's numbers, and what follows from them without a grid."""
