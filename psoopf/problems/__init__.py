"""Cases as functions on the unit cube: encoding, repair, penalties and objectives."""
