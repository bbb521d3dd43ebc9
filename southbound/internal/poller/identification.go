package poller

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"acgate/mapping/fault"
	"acgate/mapping/profiles"
	"acgate/southbound/link"
	"acgate/southbound/ydt1363"
)

// maxQueryFailures is how often one query may fail before an identification gives up.
const maxQueryFailures = 3 * pollTries

// An identification gathers evidence of a unit's version and dialect, with reads
// alone. It makes one exchange at a time, so that the bus can serve other units in between.
type identification struct {
	exchange func(ydt1363.Request) (ydt1363.Frame, error)
	address  byte
	evidence profiles.Evidence
	// nextQuery returns the read to send next, or nil when the evidence is enough.
	nextQuery func(profiles.Evidence) *profiles.Query
	overrides profiles.Options

	// probes find the unit's CID1 and VER. There are none if those are known.
	probes []probe
	query  *profiles.Query // what to ask next; nil until the version is known

	tries       int // how often a query may fail before it counts as refused
	failures    int // of the present query, or of the probes
	failedTries int // of the present query: refusals, and requests that got no usable reply
	// checkPresence is set when the unit ignored a query and then 4FH too.
	// The next exchange only tests whether it is still there.
	checkPresence bool
	// wireFault is why a query got no usable reply, if the dialect does not explain that.
	// The evidence counts such a query as refused, so it may mislead.
	wireFault *fault.Fault
	missed    missedQueries
}

func (id *identification) knowsVersion() bool { return id.query != nil }

func (id *identification) header() header { return header{id.evidence.CID1, id.evidence.Version} }

func (id *identification) nextRequest() ydt1363.Request {
	if !id.knowsVersion() {
		return id.probes[id.failures%len(id.probes)].request(id.address)
	}
	request := probe{id.header(), analogValues}.request(id.address)
	if !id.checkPresence {
		request.CID2, request.Info = id.query.CID2, id.query.Info
	}
	return request
}

// step makes one exchange, and reports whether the identification has ended. If
// it ends with an error, the evidence is not complete.
func (id *identification) step() (ended bool, err error) {
	request := id.nextRequest()
	reply, err := id.exchange(request)
	if id.checkPresence {
		id.checkPresence = false
		return false, err
	}

	sent := !errors.Is(err, ydt1363.ErrUnsent)
	switch {
	case !id.knowsVersion() && (err == nil || isRefusal(err)):
		id.evidence.CID1, id.evidence.Version = request.CID1, reply.Version
	case id.knowsVersion() && err == nil:
		id.evidence.Replies[*id.query] = profiles.Reply{Info: reply.Info}
	case id.knowsVersion() && sent && (isRefusal(err) || errors.Is(err, ydt1363.ErrSilent) || errors.Is(err, ydt1363.ErrDamaged)):
		// A unit may be busy, and a reply may be lost, so only RTN 04 is believed at once.
		id.failedTries++
		if !errors.Is(err, ydt1363.UnknownCommand) {
			if id.failedTries < id.tries {
				return false, err
			}
			id.missed[*id.query] = err
		}
		id.evidence.Replies[*id.query] = profiles.Reply{Refused: true}
		id.wireFault = cmp.Or(wireFault(err), id.wireFault)
	default:
		id.checkPresence = id.knowsVersion() && errors.Is(err, ydt1363.ErrSilent) && !id.overrides.Ignores(analogValues)
		id.failures++
		return id.failures > max(maxQueryFailures, len(id.probes)), err
	}
	return id.advance(), nil
}

// advance moves on to the next query, and reports whether none is left.
func (id *identification) advance() (ended bool) {
	id.failures, id.failedTries = 0, 0
	id.query = id.nextQuery(id.evidence)
	for id.query != nil && id.overrides.Ignores(id.query.CID2) {
		id.evidence.Replies[*id.query] = profiles.Reply{Refused: true}
		id.query = id.nextQuery(id.evidence)
	}
	return id.query == nil && !id.tryAnotherCID1()
}

// tryAnotherCID1 starts again if the unit refused every read, as some do when
// they are sent another device code than their own.
func (id *identification) tryAnotherCID1() bool {
	replies := slices.Collect(maps.Values(id.evidence.Replies))
	if len(replies) == 0 || slices.ContainsFunc(replies, func(r profiles.Reply) bool { return !r.Refused }) {
		return false
	}
	id.probes = slices.DeleteFunc(slices.Clone(id.probes), func(p probe) bool { return p.cid1 == id.evidence.CID1 })
	if len(id.probes) == 0 {
		return false
	}
	clear(id.evidence.Replies)
	clear(id.missed)
	return true
}

// busyFault returns a fault if the unit was too busy to answer anything that a profile reads.
func (id *identification) busyFault(catalog *profiles.Catalog) *fault.Fault {
	if catalog.Nearest(id.evidence) != nil {
		return nil
	}
	return id.missed.busyFault()
}

// An Identity is what a unit's replies show it to be.
type Identity struct {
	profiles.Evidence
	profiles.Verdict
}

// Identify recognises the unit at an address, with reads alone. It tries cid1 first.
func Identify(master *ydt1363.Master, catalog *profiles.Catalog, address, cid1 byte) (Identity, error) {
	plan := planProbes(catalog.All(), profiles.Options{})
	first := max(slices.IndexFunc(plan.probes, func(p probe) bool { return p.cid1 == cid1 }), 0)
	id := &identification{
		exchange: confirmedExchange(master, master.Exchange), address: address, probes: plan.startingWith(plan.probes[first].header),
		evidence: profiles.Evidence{Replies: map[profiles.Query]profiles.Reply{}}, tries: pollTries, missed: missedQueries{},
		nextQuery: func(e profiles.Evidence) *profiles.Query { return catalog.Recognise(e).Ask },
	}
	misses := 0
	for {
		ended, err := id.step()
		// A unit may ignore a query that its dialect lacks, so that is not a miss.
		querySent := id.knowsVersion() && !errors.Is(err, ydt1363.ErrUnsent)
		if master.Misses(address) == 0 || querySent {
			misses = 0
		} else {
			misses++
		}
		limit := maxMisses
		if !id.knowsVersion() {
			limit = max(limit, plan.commonCount)
		}
		switch {
		case err != nil && (ended || misses >= limit || errors.Is(err, link.ErrLost)):
			return Identity{}, fmt.Errorf("address %d: %w", address, withWireFault(err))
		case ended:
			verdict := catalog.Recognise(id.evidence)
			if f := cmp.Or(id.wireFault, id.busyFault(catalog)); f != nil && verdict.Profile == nil && verdict.Near == nil {
				return Identity{}, fmt.Errorf("address %d: %w", address, f)
			}
			return Identity{id.evidence, verdict}, nil
		}
	}
}
