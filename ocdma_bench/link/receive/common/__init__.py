"""What all the stages share: the record, the layout of a signal, filters and smoothing."""
