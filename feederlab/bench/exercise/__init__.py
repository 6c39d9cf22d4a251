"""Taking one kit through charge, discharge and rest, for a log from which its kit file can be fitted."""
