package poller

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
	"acgate/mapping/moment"
	"acgate/mapping/profiles"
	"acgate/southbound/daikin"
	"acgate/southbound/ydt1363"
)

// errAnotherVersion means that the unit at this address may have been replaced.
var errAnotherVersion = errors.New("the unit speaks another protocol version")

// A unit is one address on the bus.
type unit struct {
	poller  *Poller
	cfg     Device
	device  *mapping.Device
	log     *slog.Logger
	nullLog *fault.Tracker // logs why a point is null, without listing it as a fault of the device

	// How to talk to it.
	profile      *profiles.Profile // with the device's overrides; nil until it is recognised
	tunnel       *daikin.Tunnel    // nil unless the unit is behind one
	header       header
	replyVersion *byte // the VER of its replies, which may differ from that of the requests; nil until it has answered
	polls        pollSet

	// Its state, and the data of each state.
	state          state
	identification *runningIdentification // nil unless state.isIdentifying
	joining        joinAttempt
	probes         probeTimer
	queryRetry     queryRetry
	stability      stability
	reportedGap    time.Duration // the gap that its fault names, or 0
	outageLogged   bool          // its return must then be logged too

	requestTimes, confirmationTimes recentTimes // of those that succeeded

	// What shows that the profile is right, which writes depend on.
	replies      map[profiles.Query]profiles.Reply // the latest to each read, since it began to join
	hasFitted    map[*profiles.Read]bool           // the reads whose reply has ever fitted the profile
	isNearFit    bool                              // auto chose its profile although one command does not fit
	verification verification
	writeWaiting bool // a write waits for the unit's next reading
	inversion    inversionDetector

	forwarded forwardedTo
}

func newUnit(p *Poller, cfg Device, device *mapping.Device) *unit {
	u := &unit{poller: p, cfg: cfg, device: device, log: p.options.Log.With("device", device.Name), nullLog: device.Faults.Child()}
	p.master.Bind(device.Address, device)
	if profile, ok := p.options.Catalog.Get(cfg.Profile); ok {
		u.setProfile(profile)
	}
	u.header = u.probePlan().probes[0].header
	u.join()
	return u
}

// resetPolls makes the polls anew from the profile, with all of them pending.
func (u *unit) resetPolls() {
	u.polls = pollSet{}
	if u.profile == nil {
		return
	}
	u.polls.crossCheck = profiles.NewCrossCheck(u.profile)
	for i, read := range u.profile.Reads {
		p := u.newPoll(read)
		// Multiples of the golden ratio are spread evenly, however many there are.
		p.nextWaitShare = 1 - math.Mod(float64(i+len(u.profile.Reads)*int(u.device.Address))*math.Phi, 1)
		u.polls.add(p)
	}
	if p, ok := u.openTunnel(); ok {
		u.polls.add(p)
	}
}

// ask sends the unit a command, and returns its reply's INFO.
func (u *unit) ask(r ydt1363.Request) (string, error) {
	r.Version, r.Address, r.CID1 = u.header.version, u.device.Address, u.header.cid1
	start := time.Now()
	reply, err := u.poller.exchange(r)
	if err == nil {
		u.requestTimes.add(time.Since(start))
	}
	isSameUnit := func() bool { return u.replyVersion != nil && *u.replyVersion == reply.Version }
	if errors.Is(err, ydt1363.BadVersion) && isSameUnit() {
		// The request was damaged, or the unit lacks the command.
		reply, err = u.poller.exchange(r)
	}
	switch {
	case errors.Is(err, ydt1363.BadVersion) && isSameUnit():
		u.verification.clear()
		return "", err
	case errors.Is(err, ydt1363.BadVersion):
		return "", fmt.Errorf("%w than %02XH: %w", errAnotherVersion, u.header.version, err)
	case errors.Is(err, ydt1363.ErrSilent):
		u.tryNextVersion()
		return "", err
	case err != nil:
		return "", err
	case u.replyVersion == nil:
		u.replyVersion = new(reply.Version)
	case !isSameUnit():
		return "", fmt.Errorf("%w: %02XH, after %02XH", errAnotherVersion, reply.Version, *u.replyVersion)
	}
	return reply.Info, nil
}

func (u *unit) readyAt() time.Time { return u.poller.master.ReadyAt(u.device.Address) }

func (u *unit) isReady(now time.Time) bool { return !u.readyAt().After(now) }

func (u *unit) misses() int { return u.poller.master.Misses(u.device.Address) }

// isFailing reports whether the unit is online but missed its last request.
func (u *unit) isFailing() bool { return u.state.isOnline() && u.misses() > 0 }

// startRound makes the readings pending, except those that are backing off.
func (u *unit) startRound(now time.Time) {
	if !u.state.isOnline() {
		return
	}
	for _, p := range u.polls.readings {
		if !p.due.After(now) {
			p.pending = true
		}
	}
}

// hasPendingReading reports whether readNext has something to do in this round.
func (u *unit) hasPendingReading() bool {
	if u.state == offline {
		return false
	}
	return u.state.isIdentifying() || slices.ContainsFunc(u.polls.readings, isPending) || u.urgentPoll() != nil
}

// urgentPoll returns the command that must be read before any other, or nil.
func (u *unit) urgentPoll() *poll {
	if p := u.polls.first((*poll).needsSecondRead); p != nil {
		return p
	}
	if u.misses() >= maxMisses-1 {
		// The last try before the unit goes offline uses a command that it is known to answer.
		return u.polls.mostReliable()
	}
	return nil
}

// isSettled reports whether the unit is online and nothing about it is in doubt.
// Only then are its parameters read and its writes sent.
func (u *unit) isSettled() bool { return u.state == online && u.urgentPoll() == nil }

// readNext makes the unit's next exchange of the round.
func (u *unit) readNext() error {
	u.writeWaiting = false
	if u.state.isIdentifying() {
		return u.identify()
	}
	if p := u.urgentPoll(); p != nil {
		return u.run(p)
	}
	return u.run(u.polls.nextPending())
}

// nextDue returns when the unit next has something to be read.
func (u *unit) nextDue(nextRound time.Time) (time.Time, bool) {
	switch {
	case u.state == offline:
		return u.probes.due, true
	case u.hasPendingReading(), slices.ContainsFunc(u.polls.settings, isPending):
		return time.Time{}, true
	}
	var due time.Time
	found := false
	consider := func(at time.Time) {
		if !found || at.Before(due) {
			due, found = at, true
		}
	}
	for _, p := range u.polls.readings {
		consider(moment.Latest(nextRound, p.due))
	}
	for _, p := range u.polls.settings {
		if !p.due.IsZero() {
			consider(p.due)
		}
	}
	return due, found
}
