package poller

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"acgate/southbound/internal/relay"
	"acgate/southbound/link"
	"acgate/southbound/ydt1363"
)

const (
	// When the other master's requests have had the bus for fairRun, the poller makes one
	// exchange, unless a request has waited so long that it would then be late. After
	// longestRun it makes one in any case, so a flood cannot hide an alarm.
	fairRun, longestRun = 300 * time.Millisecond, 1500 * time.Millisecond
	// longestDeferral is how long the other master's unanswered requests may keep a unit from being read.
	longestDeferral = 3 * time.Second
	// activeFor is how long the other master is taken to be polling after its last request.
	activeFor = time.Minute
)

// A passThrough is the poller's state for sharing its bus with another master.
type passThrough struct {
	run         time.Duration // the bus time of forwarded requests since the poller's last turn
	lastForward time.Time
	roundWanted bool // a forwarded write may have changed readings
}

// A forwardedTo is what the other master's requests have done to one unit.
type forwardedTo struct {
	deferredSince  time.Time // when one first put off a reading; zero once the unit has been read
	probePostponed bool
	rereadAt       time.Time // when a write has had its settle time; zero if there is none
}

// StartRelay takes the other master's requests, if the bus has one, until ctx is done. It
// goes on while the bus's port is lost. wait returns when that master's port is closed.
func (p *Poller) StartRelay(ctx context.Context) (wait func()) {
	var running sync.WaitGroup
	if r := p.options.Relay; r != nil {
		running.Go(func() { r.Run(ctx) })
	}
	return running.Wait
}

// workOrForward is [Poller.work] with the other master's requests ahead of it.
func (p *Poller) workOrForward() (bool, error) {
	if p.options.Relay == nil {
		return p.work()
	}
	p.followForwardedWrites()
	if !p.isOwedTurn() {
		if forwarded, err := p.forward(); forwarded {
			return true, err
		}
	}
	p.passThrough.run = 0
	for _, u := range p.units {
		if !u.hasPendingReading() {
			u.forwarded.deferredSince = time.Time{}
		}
		if u.isDeferredTooLong() && u.isReady(time.Now()) {
			return true, onlyPortLoss(p.schedule.reading(u)())
		}
	}
	if worked, err := p.work(); worked {
		return true, err
	}
	return p.forward()
}

func (p *Poller) isOwedTurn() bool {
	run, r := p.passThrough.run, p.options.Relay
	return run > longestRun || run > fairRun && r.LongestWait() < r.Timeout()/4
}

// isDeferredTooLong reports whether the unit must be read in full before it is forwarded anything more.
// Each request that it ignores starts a guard, during which the poller sends it nothing.
func (u *unit) isDeferredTooLong() bool {
	since := u.forwarded.deferredSince
	return !since.IsZero() && time.Since(since) > longestDeferral && u.hasPendingReading()
}

// forward serves one request of the other master, if one can go now. Its error means
// that the port is lost.
func (p *Poller) forward() (bool, error) {
	if p.options.Relay == nil {
		return false, nil
	}
	start := time.Now()
	outcome, forwarded := p.options.Relay.ForwardNext(p.master, relayView{p})
	if !forwarded {
		return false, nil
	}
	p.passThrough.run += time.Since(start)
	p.passThrough.lastForward = time.Now()
	switch {
	case outcome.Answering:
		p.silentSince = time.Time{}
	case p.silentSince.IsZero() && !p.schedule.anyOnline():
		p.silentSince = time.Now() // these requests stand in for the probes that find a half-open link
	}
	for _, recipient := range outcome.Recipients {
		u := p.unitAt(recipient.Device.Address)
		if outcome.MayHaveWritten {
			u.noteForwardedWrite(outcome.Point)
		}
		if u.forwarded.deferredSince.IsZero() && u.hasPendingReading() && !u.isReady(time.Now()) {
			u.forwarded.deferredSince = time.Now()
		}
		u.useAsProbe(outcome)
	}
	return true, onlyPortLoss(outcome.Err)
}

func onlyPortLoss(err error) error {
	if errors.Is(err, link.ErrLost) {
		return err
	}
	return nil
}

// useAsProbe lets a forwarded request stand in for the probe of a silent unit. A probe
// holds the bus for a whole timeout, which the other master cannot spare.
func (u *unit) useAsProbe(outcome relay.Outcome) {
	switch {
	case u.state != offline || u.misses() == 0:
	case outcome.Answering && u.forwarded.probePostponed:
		u.probes.due, u.forwarded.probePostponed = time.Now(), false
	case !outcome.Answering && errors.Is(outcome.Err, ydt1363.ErrSilent):
		u.probes.due, u.forwarded.probePostponed = time.Now().Add(activeFor), true
		u.logSilence(outcome.Err)
	}
}

// probeTimeout returns the timeout for a unit's next probe, or 0 for the bus's own.
// While the other master polls, probes are short enough not to cost it a request.
// Some still take the full time, so that a slow unit is found too.
func (u *unit) probeTimeout() time.Duration {
	const fullEvery = 7
	p := u.poller
	if p.options.Relay == nil || time.Since(p.passThrough.lastForward) > activeFor || u.probes.sent%fullEvery == 0 {
		return 0
	}
	return min(p.options.Relay.Timeout()/2, p.options.Timing.Timeout)
}

// noteOwnExchange shows the relay a reply that the other master has not seen.
func (p *Poller) noteOwnExchange(r ydt1363.Request, reply ydt1363.Frame, err error) {
	if p.options.Relay == nil {
		return
	}
	u := p.unitAt(r.Address)
	if !u.isDeferredTooLong() {
		u.forwarded.deferredSince = time.Time{}
	}
	if err == nil && reply.Info != "" {
		p.options.Relay.NoteReply(u.forRelay(), ydt1363.Frame{Address: r.Address, CID2: r.CID2, Info: r.Info}, reply.Info)
	}
}

// forwardingDue returns due, or an earlier time at which forwarding needs attention.
func (p *Poller) forwardingDue(due time.Time) time.Time {
	if p.options.Relay == nil {
		return due
	}
	if p.passThrough.roundWanted && !p.schedule.roundEnd.IsZero() {
		return time.Now()
	}
	for _, u := range p.units {
		if at := u.forwarded.rereadAt; !at.IsZero() && at.Before(due) {
			due = at
		}
	}
	return p.options.Relay.NextDue(p.master, relayView{p}, due)
}

func (p *Poller) unitAt(address byte) *unit {
	if i := slices.IndexFunc(p.units, func(u *unit) bool { return u.device.Address == address }); i >= 0 {
		return p.units[i]
	}
	return nil
}

func (u *unit) forRelay() relay.Unit {
	if u.device.Snapshot().Distrusted || u.cfg.isAuto() && u.state == identifying {
		return relay.Unit{Device: u.device}
	}
	return relay.Unit{Device: u.device, Profile: u.profile}
}

// A relayView implements [relay.Units].
type relayView struct{ poller *Poller }

func (v relayView) Recipients(request ydt1363.Frame) (recipients []relay.Unit) {
	for _, u := range v.poller.units {
		isAddressed := request.Address == u.device.Address || request.Address == ydt1363.BroadcastAddress
		if isAddressed && u.mayHaveCID1(request.CID1) {
			recipients = append(recipients, u.forRelay())
		}
	}
	return recipients
}

func (v relayView) IsReserved(address byte) bool {
	u := v.poller.unitAt(address)
	return u != nil && u.isDeferredTooLong()
}

func (u *unit) mayHaveCID1(cid1 byte) bool {
	if u.cfg.isAuto() && !u.state.isOnline() {
		return slices.Contains(u.poller.options.Catalog.CID1s(), cid1)
	}
	return cid1 == u.header.cid1
}
