//go:build linux

package chaos

import (
	"math/rand/v2"
	"slices"

	"acgate/southbound/simulator"
)

// departures make one reply of one unit differ from its document for a while.
func departures(b *bus) (failures []failure) {
	for _, fault := range simulator.Departures() {
		failures = append(failures, failure{"departing firmware", func(random *rand.Rand) func() {
			u := pick(random, b.units)
			in := simulator.Injection{Fault: fault, Address: u.id}
			if !slices.Contains([]simulator.Fault{simulator.FillValue, simulator.OlderVersion, simulator.StrictVersion}, fault) {
				in.Commands = []byte{pick(random, u.Profile().Reads).Query.CID2}
			}
			return b.Inject(in)
		}})
	}
	return failures
}
