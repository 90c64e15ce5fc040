"""When a rhythm is present, how large it is, and how fast its clock runs, given only its waveform."""
