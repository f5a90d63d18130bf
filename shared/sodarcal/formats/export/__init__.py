"""Writers of `Profiles` for other people's programs."""
