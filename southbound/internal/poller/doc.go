// Package poller is the master of a bus of YD/T 1363 units. It makes one
// exchange at a time, and chooses the next one in this order:
//
//  1. a write, or its read-back
//  2. a reading that is overdue, because the bus has fallen behind
//  3. a probe of an offline unit, if the time budget for probes allows one
//  4. a parameter that is due, between two readings
//  5. the next reading of the round
//  6. the parameters of a unit that has just come online
//  7. in idle time, due parameters and probes
//
// With pass-through, another master's requests go ahead of all these.
//
// Before a unit comes online, its dialect is recognised if need be, and its
// readings are held back until all of them have fitted the profile.
package poller
