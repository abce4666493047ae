"""Your own EEG: reading it, checking it, training on it and decoding it live."""
