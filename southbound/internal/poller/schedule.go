package poller

import (
	"cmp"
	"slices"
	"time"

	"acgate/mapping"
	"acgate/mapping/moment"
)

const (
	// probeShare is the part of a busy bus's time that probes may take. It is a little
	// below the target of 8%, so that the target holds over any long period.
	probeShare = 0.075
	// firstParametersLimit is how long newly online units' parameters may hold up a round
	// that is due. It matters only when dozens come online at once.
	firstParametersLimit = 15 * time.Second
	// maxOverdueRun is how many overdue readings may follow one another. Other polling then
	// gets a turn, so that units can still come online on a bus that is always behind.
	maxOverdueRun = 3
)

// A job makes one exchange.
type job func() error

// A schedule decides what a bus does next, apart from writes. The package
// comment gives the order.
type schedule struct {
	units     []*unit
	bus       *mapping.Bus
	interval  time.Duration
	probeCost time.Duration

	roundStart, roundEnd time.Time // roundEnd is zero while a round runs
	afterReading         bool      // the last job was a reading, so a parameter may have its turn
	nextBusyProbe        time.Time // when a probe may next delay other work
	pausedUntil          time.Time // to yield to another master; only writes and overdue readings go on

	mayHaveOverdue bool // saves a healthy bus the search for overdue readings
	overdueRun     int
}

// next returns the most urgent job, or nil if none is due.
func (s *schedule) next(now time.Time) job {
	if s.roundStart.IsZero() {
		s.roundStart = now // joining is the first round
	}
	for _, u := range s.units {
		if u.blocksWrite() && u.isReady(now) {
			return s.reading(u)
		}
	}
	overdue := s.overdueReading(now)
	if overdue == nil || s.overdueRun >= maxOverdueRun {
		if usual := s.nextInOrder(now); usual != nil {
			s.overdueRun = 0
			return usual
		}
	}
	if overdue != nil {
		s.overdueRun++
	}
	return overdue
}

// overdueReading returns the oldest overdue reading that can be made now. Like
// nextReading, it serves the units that answer before those that have missed.
func (s *schedule) overdueReading(now time.Time) job {
	if !s.mayHaveOverdue {
		return nil
	}
	s.mayHaveOverdue = false
	var owner *unit
	var oldest *poll
	for _, u := range s.units {
		for _, p := range u.polls.readings {
			if !p.overdue || !u.state.isOnline() {
				continue
			}
			s.mayHaveOverdue = true
			isFirst := oldest == nil || cmp.Or(u.misses()-owner.misses(), p.readAt.Compare(oldest.readAt)) < 0
			if isFirst && u.isReady(now) {
				owner, oldest = u, p
			}
		}
	}
	switch {
	case oldest == nil:
		return nil
	case !owner.isSettled():
		return owner.readNext
	default:
		return func() error { return owner.run(oldest) }
	}
}

// nextInOrder returns the next probe, parameter or reading of a bus that keeps up.
func (s *schedule) nextInOrder(now time.Time) job {
	if now.Before(s.pausedUntil) {
		return nil
	}
	if probe := s.dueProbe(now); probe != nil && !now.Before(s.nextBusyProbe) {
		return probe
	}
	setting := s.dueSetting(now)
	if setting != nil && s.afterReading {
		return setting
	}
	if reading := s.nextReading(now); reading != nil {
		return reading
	}

	s.endRound(now)
	roundDue := !now.Before(s.nextRound())
	pending := s.pendingSetting(now)
	parametersFirst := pending != nil && now.Sub(s.roundEnd) <= firstParametersLimit
	if roundDue && !parametersFirst && s.startRound(now) {
		return s.nextReading(now)
	}
	switch {
	case pending != nil:
		return pending
	case setting != nil:
		return setting
	case s.probeWouldDelayRound(now):
		return nil
	default:
		return s.dueProbe(now)
	}
}

func (s *schedule) nextRound() time.Time { return s.roundStart.Add(s.interval) }

// probeWouldDelayRound reports whether a probe that starts at this time could still
// be waiting for its reply when the next round is due.
func (s *schedule) probeWouldDelayRound(start time.Time) bool {
	return !start.Add(s.probeCost).Before(s.nextRound()) && s.anyOnline()
}

func (s *schedule) anyOnline() bool {
	return slices.ContainsFunc(s.units, func(u *unit) bool { return u.state.isOnline() })
}

// startRound reports false if no unit can be read now.
func (s *schedule) startRound(now time.Time) bool {
	for _, u := range s.units {
		u.startRound(now)
		u.startQueryRetry(now)
	}
	if s.nextReading(now) == nil {
		return false
	}
	// Rounds start at a fixed rate, unless the bus has fallen far behind.
	s.roundStart, s.roundEnd = s.nextRound(), time.Time{}
	if now.Sub(s.roundStart) > s.interval/10 {
		s.roundStart = now
	}
	return true
}

func (s *schedule) endRound(now time.Time) {
	if s.roundEnd.IsZero() {
		s.roundEnd = now
		s.bus.UpdateHealth(func(h *mapping.BusHealth) { h.RoundTime = now.Sub(s.roundStart) })
	}
}

// nextReading serves the units that answer before those that have missed.
func (s *schedule) nextReading(now time.Time) job {
	var best *unit
	for _, u := range s.units {
		if u.hasPendingReading() && u.isReady(now) && (best == nil || u.misses() < best.misses()) {
			best = u
		}
	}
	if best == nil {
		return nil
	}
	return s.reading(best)
}

func (s *schedule) reading(u *unit) job {
	return func() error {
		s.afterReading = true
		wasOffline := !u.state.isOnline() && u.isShownOffline()
		start := time.Now()
		err := u.readNext()
		if wasOffline {
			// A failed attempt to come online counts against the probes' share of the bus.
			u.joining.busTime += time.Since(start)
			if u.state == offline {
				s.chargeProbe(u.joining.busTime)
			}
		}
		return err
	}
}

// pendingSetting returns a parameter that is to be read as soon as the round allows.
func (s *schedule) pendingSetting(now time.Time) job {
	return s.firstSetting(now, func(p *poll) bool { return p.pending })
}

func (s *schedule) dueSetting(now time.Time) job {
	return s.firstSetting(now, func(p *poll) bool { return !p.pending && !p.due.IsZero() && !p.due.After(now) })
}

// firstSetting returns the wanted parameter that has been due for longest.
func (s *schedule) firstSetting(now time.Time, wanted func(*poll) bool) job {
	var owner *unit
	var best *poll
	for _, u := range s.units {
		for _, p := range u.polls.settings {
			isEarlier := best == nil || p.due.Before(best.due)
			if wanted(p) && isEarlier && u.isSettled() && u.isReady(now) {
				owner, best = u, p
			}
		}
	}
	if best == nil {
		return nil
	}
	return func() error {
		s.afterReading = false
		return owner.run(best)
	}
}

// dueProbe returns a probe of the offline unit that has waited longest.
func (s *schedule) dueProbe(now time.Time) job {
	var best *unit
	for _, u := range s.units {
		isDue := u.state == offline && !u.probes.due.After(now) && u.isReady(now)
		if isDue && (best == nil || u.probes.due.Before(best.probes.due)) {
			best = u
		}
	}
	if best == nil {
		return nil
	}
	return func() error {
		start := time.Now()
		err := best.probe()
		s.chargeProbe(time.Since(start))
		return err
	}
}

// chargeProbe delays the next probe on a busy bus, to keep probes within their share.
func (s *schedule) chargeProbe(cost time.Duration) {
	s.nextBusyProbe = time.Now().Add(time.Duration(float64(cost) * (1/probeShare - 1)))
}

// nextDue returns when to call next again, after it has returned nil.
func (s *schedule) nextDue(now time.Time) time.Time {
	due := now.Add(mapping.BeatInterval)
	for _, u := range s.units {
		at, ok := u.nextDue(s.nextRound())
		if !ok {
			continue
		}
		at = moment.Latest(at, moment.Latest(u.readyAt(), s.pausedUntil))
		if u.state == offline && s.probeWouldDelayRound(moment.Latest(at, now)) {
			at = moment.Latest(at, s.nextBusyProbe)
		}
		due = moment.Earliest(due, at)
	}
	return due
}
