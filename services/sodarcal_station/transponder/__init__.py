"""The transponder service: answers the SODAR with a known wind, during an audit only."""
