"""The flowgraphs that the commands run. `gnuradio.lcgnet.flowgraphs` gives them to scripts."""
