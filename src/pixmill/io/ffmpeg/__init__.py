"""Demuxes, decodes, seeks in and encodes compressed video with FFmpeg, through PyAV."""
