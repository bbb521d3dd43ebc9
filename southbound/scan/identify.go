package scan

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"acgate/mapping"
	"acgate/mapping/profiles"
	"acgate/southbound"
	"acgate/southbound/link"
	"acgate/southbound/ydt1363"
)

// longestTimeout is the most that a bus's timeout may be.
const longestTimeout = 10 * time.Second

// firstVendorCommand is the first CID2 that the standard leaves to vendors.
const firstVendorCommand = 0x80

// identify recognises the unit at each address that answered. An address at which
// that fails is listed as a doubt.
func (l *line) identify(catalog *profiles.Catalog, r *Result) error {
	units, err := l.confirmAll(r)
	if err != nil {
		return err
	}
	for _, address := range slices.Sorted(maps.Keys(l.strangers)) {
		r.Doubts = append(r.Doubts, doubtFor(address, l.strangers[address]))
	}
	for i, u := range units {
		l.report(Identifying, i, len(units))
		switch err := l.examine(&u, catalog, r); {
		case errors.Is(err, link.ErrLost):
			return err
		case err != nil:
			r.Doubts = append(r.Doubts, doubtFor(u.Address, err))
		default:
			r.Units = append(r.Units, u)
		}
	}
	if len(units) > 0 {
		l.report(Identifying, len(units), len(units))
	}
	return nil
}

// examine recognises a unit, and raises the result's timeout and gap to what it needs.
// If some of its replies come late, it starts again with twice the timeout.
func (l *line) examine(u *Unit, catalog *profiles.Catalog, r *Result) error {
	bus := southbound.BusConfig{Settings: r.Line, Timeout: r.Timeout, Gap: r.Gap}
	if r.Line.Properties().WholeFrames {
		// The wire may be slower than its stated rate, so scale the probe's delay up to the longest exchange.
		const longToShort = (ydt1363.Overhead+longestReply)/(2*ydt1363.Overhead) + 1
		bus.Timeout = min(max(bus.Timeout, u.Delay*longToShort), longestTimeout)
	}
	quiet := l.gap
	if l.unanswered[u.Address] > 0 {
		quiet = max(quiet, bus.Timeout)
	}
	for {
		// A new master knows nothing of the replies that may still come.
		if err := l.awaitSilence(quiet); err != nil {
			return err
		}
		master := ydt1363.NewMaster(bus.Timing(), l.tap)
		master.Attach(l.port)
		err := u.recognise(master, catalog, r.Line.Properties().WholeFrames)
		if gap := master.NeededGap(u.Address); gap > 0 {
			bus.Gap = &gap
		}
		wasLate := master.HasLateReplies(u.Address) && bus.Timeout < longestTimeout
		if err == nil && !wasLate {
			r.Gap = bus.Gap
			r.allowFor(master.SlowestReply(u.Address))
		}
		if !wasLate || errors.Is(err, link.ErrLost) {
			return err
		}
		bus.Timeout = min(2*bus.Timeout, longestTimeout)
		quiet = bus.Timeout
		*u = Unit{Address: u.Address, CID1: l.cid1Of[u.Address], Delay: u.Delay}
	}
}

// awaitSilence listens until no reply has come for some time, or many have.
func (l *line) awaitSilence(quiet time.Duration) error {
	const maxReplies = 64
	for i := 0; quiet > 0 && i < maxReplies; i++ {
		before := l.replies
		if err := l.listen(time.Now().Add(quiet), func() bool { return l.replies > before }); err != nil || l.replies == before {
			return err
		}
	}
	return nil
}

// allowFor raises the timeout to 1.5 times a reply's delay.
func (r *Result) allowFor(delay time.Duration) {
	const step = 100 * time.Millisecond
	r.Timeout = min(max(r.Timeout, (delay*3/2+step-1).Truncate(step)), longestTimeout)
}

// confirmAll returns the units that answer a second time, in the order of their addresses.
func (l *line) confirmAll(r *Result) (units []Unit, err error) {
	var tried []byte
	for {
		// A very late reply to the sweep may add an address while others are confirmed.
		untried := slices.DeleteFunc(slices.Sorted(maps.Keys(l.answers)), func(a byte) bool { return slices.Contains(tried, a) })
		if len(untried) == 0 {
			slices.SortFunc(units, func(a, b Unit) int { return cmp.Compare(a.Address, b.Address) })
			return units, nil
		}
		address := untried[0]
		tried = append(tried, address)
		delay, ok, err := l.confirm(address)
		if err == nil && !ok {
			err = l.explainUnconfirmed(address, r)
		}
		if err != nil {
			return nil, err
		}
		if ok {
			r.allowFor(delay)
			units = append(units, Unit{Address: address, CID1: l.cid1Of[address], Delay: delay})
		}
	}
}

// explainUnconfirmed adds the doubt for an address that a reply named, but that does not
// answer itself. The reply may be that of the address which had just been asked.
func (l *line) explainUnconfirmed(named byte, r *Result) error {
	doubt := Doubt{named, "a reply named this address, but it does not answer when asked alone; " +
		"a unit may be slower than --timeout, or give the wrong address"}
	if asked := l.askedBefore[named]; asked != named && asked != 0 {
		sent, err := l.askWith(asked, l.kindOf[named])
		if err == nil {
			err = l.listen(sent.Add(l.timeout+l.adapterDelay()), func() bool { return l.answered(named) })
		}
		if err != nil {
			return err
		}
		if l.answered(named) {
			cid1 := l.cid1Of[named]
			doubt = doubtFor(asked, ydt1363.WrongSender(ydt1363.Frame{Address: named, CID1: cid1}, cid1))
		}
	}
	r.Doubts = append(r.Doubts, doubt)
	return nil
}

// confirm asks an address with nothing else in flight, and times its reply.
func (l *line) confirm(address byte) (delay time.Duration, ok bool, err error) {
	const tries = 3
	asked, wait := l.asked[address], l.timeout
	if !asked.first.IsZero() {
		// Its reply may have been to the first request, however long ago.
		wait = min(max(l.answers[address].Sub(asked.first)*3/2, l.timeout), 3*l.timeout)
	}
	wait += l.adapterDelay()
	for range tries {
		// After two requests, a reply may still be outstanding. Wait for it, or it would be timed instead.
		if asked := l.asked[address]; asked.first != asked.last {
			if err := l.listen(asked.last.Add(wait), nil); err != nil {
				return 0, false, err
			}
		}
		delete(l.answers, address)
		sent, err := l.ask(address)
		if err == nil {
			err = l.listen(sent.Add(wait), func() bool { return l.answered(address) })
		}
		if err != nil || l.answered(address) {
			return max(l.answers[address].Sub(sent), 0), err == nil, err
		}
		wait *= 2 // it may be slower than it seemed
	}
	return 0, false, nil
}

func (u *Unit) recognise(master *ydt1363.Master, catalog *profiles.Catalog, timeLongReply bool) error {
	identity, err := southbound.IdentifyWithCID1(master, catalog, u.Address, u.CID1)
	u.Version, u.CID1, u.Candidates = identity.Version, identity.CID1, identity.Candidates
	if profile := cmp.Or(identity.Profile, identity.Near); profile != nil && timeLongReply {
		u.askLongest(master, profile)
	}
	switch {
	case err != nil:
		return errors.Unwrap(err) // without the address
	case identity.Profile != nil:
		u.Profile, u.Tunnel = identity.Profile.Name, identity.Profile.Tunnel
		u.Nameplate = u.readNameplate(master, identity.Profile)
	case identity.Near != nil:
		u.Near = identity.Near.Name
	case master.Misses(u.Address) > 0:
		return ydt1363.ErrSilent // it stopped answering, so its dialect is not known to be a new one
	case identity.Nearest != nil:
		u.Nearest = identity.Nearest.Name
	default:
		return nil
	}
	profile := cmp.Or(identity.Profile, identity.Near, identity.Nearest)
	if err := u.askReadings(master, profile, identity.Evidence); err != nil {
		return err
	}
	u.compare(profile, identity.Evidence)
	return nil
}

// askReadings adds to the evidence the reads of every polling round that recognition did not need.
func (u *Unit) askReadings(master *ydt1363.Master, profile *profiles.Profile, e profiles.Evidence) error {
	const tries = 3
	for _, read := range profile.Reads {
		_, asked := e.Replies[read.Query]
		// A vendor's command may be a write in another dialect.
		mayBeWrite := u.Nearest != "" && read.Query.CID2 >= firstVendorCommand
		if asked || read.Cadence != profiles.Readings || mayBeWrite {
			continue
		}
		// A unit may be busy, and a reply may be lost, so only RTN 04 is believed at once.
		for range tries {
			reply, err := u.ask(master, read)
			if errors.Is(err, link.ErrLost) {
				return err
			}
			e.Replies[read.Query] = profiles.Reply{Info: reply.Info, Refused: err != nil}
			if err == nil || errors.Is(err, ydt1363.UnknownCommand) {
				break
			}
		}
	}
	return nil
}

// compare notes how the unit's replies depart from a profile.
func (u *Unit) compare(profile *profiles.Profile, e profiles.Evidence) {
	u.Mismatches = profile.Mismatches(e)
	for _, read := range profile.Reads {
		if e.Replies[read.Query].Refused && read.Cadence != profiles.Once {
			u.Unanswered = append(u.Unanswered, read.Query.String())
		}
	}
}

// readNameplate returns nothing if the unit gives none. That is no error, because the
// nameplate is only used in a comment.
func (u *Unit) readNameplate(master *ydt1363.Master, profile *profiles.Profile) mapping.Nameplate {
	for _, read := range profile.Reads {
		if read.Cadence != profiles.Once {
			continue
		}
		reply, err := u.ask(master, read)
		if report, _ := read.Decode(reply.Info); err == nil && report.Nameplate != nil {
			return *report.Nameplate
		}
	}
	return mapping.Nameplate{}
}

// askLongest has the master time the profile's longest reply.
func (u *Unit) askLongest(master *ydt1363.Master, profile *profiles.Profile) {
	longest := slices.MaxFunc(profile.Reads, func(a, b *profiles.Read) int { return cmp.Compare(a.MaxChars, b.MaxChars) })
	if _, err := u.ask(master, longest); errors.Is(err, ydt1363.ErrSilent) {
		_, _ = u.ask(master, longest) // only a second exchange shows whether the first reply was late
	}
}

// ask sends a read, and tries again while the master holds it back to check on the unit.
func (u *Unit) ask(master *ydt1363.Master, read *profiles.Read) (reply ydt1363.Frame, err error) {
	const tries = 3
	request := ydt1363.Request{
		Version: u.Version, Address: u.Address, CID1: u.CID1, CID2: read.Query.CID2, Info: read.Query.Info, ReplyChars: read.MaxChars,
	}
	for range tries {
		if reply, err = master.Exchange(request); !errors.Is(err, ydt1363.ErrUnsent) {
			break
		}
	}
	if err == nil {
		err = master.ConfirmReply(request)
	}
	return reply, err
}
