/* What RLOC-probes have shown of a far locator, for one destination. From better to worse. */
#pragma once

enum health {
	HEALTH_GOOD,    /* or not known to be bad */
	HEALTH_LATE,    /* it has missed a probe, as a good one may now and then */
	HEALTH_SUSPECT, /* it is new beside one that answers, or has missed its first or an urgent
	                   probe */
	HEALTH_DOWN,
	HEALTH_LONG_DOWN, /* where all are down, the one that answered lately is the best guess */
	HEALTH_REFUSES,   /* it answers, but says that it does not serve that destination */
};
