package poller

import (
	"slices"
	"strings"
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
)

// Collisions with another master cause short faults of every kind, and the log line
// about that master covers them. While one is heard, a fault is logged only when it
// has lasted for collisionGrace, or a command has failed collisionFailures times in a row.
const (
	collisionGrace    = 15 * time.Second
	collisionFailures = 4 * pollTries
)

// outageFaults are the reasons why a unit shows no values. It has at most one at a time.
var outageFaults = []*fault.Kind{
	fault.UnitOffline, fault.UnitReplaced, fault.DialectUnknown, fault.DialectAmbiguous,
	fault.WrongProfile, fault.ProfileDoesNotFit, fault.NoReadingAnswered, fault.VersionUnstable,
	fault.DialectNotSure, fault.NoProfileFits, fault.OtherScale, fault.UnitBusy,
}

// busFaults are the faults that the poller finds in the bus as a whole. They end when the port is lost.
var busFaults = []*fault.Kind{fault.OtherMaster, fault.OtherClient, fault.NoUnitAnswers, fault.ValuesStale}

// pollFaults are the faults of single commands. They end when the unit goes offline.
var pollFaults = []*fault.Kind{
	fault.CommandUnanswered, fault.PointsMissing, fault.FirmwareDiffers, fault.NearFit, fault.TunnelWrongPassword, fault.TunnelRefused,
}

// reasonFor returns the likely cause of a failed exchange.
func reasonFor(err error) *fault.Fault {
	if reason := wireFault(err); reason != nil {
		return reason
	}
	if reason, ok := fault.Of(err); ok {
		return reason
	}
	return fault.NoReply.New()
}

// busReasonFor is reasonFor for when every unit fails.
func busReasonFor(err error) *fault.Fault {
	switch reason := reasonFor(err); reason.Kind() {
	case fault.NoReply:
		return fault.BusNoReply.New()
	case fault.RepliesDamaged:
		return fault.BusRepliesDamaged.New()
	default:
		return reason
	}
}

// raiseAfter makes a fault active at once, but logs it only if its kind has been
// active for the delay. It reports whether it logged the fault.
func raiseAfter(delay time.Duration, tracker *fault.Tracker, f *fault.Fault) bool {
	hasLasted := func(a fault.Active) bool { return a.Fault.Kind() == f.Kind() && time.Since(a.Since) >= delay }
	if delay == 0 || slices.ContainsFunc(tracker.Active(), hasLasted) {
		return tracker.Raise(f)
	}
	tracker.Record(f)
	return false
}

// logDelay returns how long a fault on this bus must last before it is logged.
func (p *Poller) logDelay() time.Duration {
	if p.master.HasOtherMaster() || p.master.HasOtherClient() {
		return collisionGrace
	}
	return 0
}

// updateOtherMaster raises or clears the fault when the master's finding has changed.
func (p *Poller) updateOtherMaster() {
	heard := p.master.HasOtherMaster()
	if heard == p.bus.Faults.Has(fault.OtherMaster) {
		return
	}
	if heard {
		p.bus.Faults.Raise(fault.OtherMaster.New(fault.String("port", p.bus.Port)))
	} else {
		p.bus.Faults.Clear(fault.OtherMaster)
	}
	p.publishBusFaults()
}

func (p *Poller) raiseNoUnitAnswers(cause error, delay time.Duration) {
	raiseAfter(delay, p.bus.Faults, fault.NoUnitAnswers.New(fault.Err("reason", busReasonFor(cause)), fault.String("port", p.bus.Port)))
	p.publishBusFaults()
}

func (p *Poller) clearNoUnitAnswers() {
	if p.bus.Faults.Has(fault.NoUnitAnswers) {
		p.bus.Faults.Clear(fault.NoUnitAnswers)
		p.publishBusFaults()
	}
}

// publishBusFaults puts the text of the poller's faults into the bus's health.
func (p *Poller) publishBusFaults() {
	var texts []string
	for _, active := range p.bus.Faults.Active() {
		if slices.Contains(busFaults, active.Fault.Kind()) {
			texts = append(texts, active.Fault.CauseAndAdvice())
		}
	}
	p.bus.UpdateHealth(func(h *mapping.BusHealth) { h.Trouble = strings.Join(texts, "; ") })
}

func (u *unit) offlineFault(reason error) *fault.Fault {
	return fault.UnitOffline.New(fault.Err("reason", reason), fault.Int("address", u.device.Address))
}

// recordOutage makes a fault the one reason why the unit is offline, without a log line.
func (u *unit) recordOutage(f *fault.Fault) {
	for _, kind := range outageFaults {
		if kind != f.Kind() {
			u.device.Faults.Forget(kind)
		}
	}
	u.device.Faults.Forget(pollFaults...)
	u.device.Faults.Record(f)
}

// outageLogDelay returns how long an outage must last before it is logged.
func (u *unit) outageLogDelay() time.Duration {
	switch {
	case u.poller.master.HasOtherMaster():
		return 2 * collisionGrace // its probes collide too, so it can take a while to come back
	case u.stability.isFlapping():
		return longestBackoff // the line about its flapping covers shorter outages
	default:
		return u.poller.logDelay()
	}
}

// logOutage logs a recorded outage once it has lasted for the delay.
func (u *unit) logOutage(f, reason *fault.Fault, delay time.Duration) {
	if u.stability.isFlapping() {
		u.device.Faults.Raise(fault.UnitFlapping.New(fault.Err("reason", reason)))
	}
	if raiseAfter(delay, u.device.Faults, f) {
		u.outageLogged = true
	}
}

// logSilence blames the bus, and not the unit, when no other unit answers either.
func (u *unit) logSilence(cause error) {
	anyAnswers := func(inState func(state) bool) bool {
		return slices.ContainsFunc(u.poller.units, func(other *unit) bool { return inState(other.state) && other.misses() == 0 })
	}
	switch {
	case u.stability.isFlapping(), len(u.poller.units) == 1, anyAnswers(state.isOnline):
		delay := u.outageLogDelay()
		if u.outageLogged {
			// On a poor line, a unit can be silent and rejected by turns.
			delay = max(delay, shortStay)
		}
		u.logOutage(u.offlineFault(reasonFor(cause)), reasonFor(cause), delay)
	case anyAnswers(state.isJoining):
		// It is too early to tell. The next probe decides.
	default:
		u.poller.raiseNoUnitAnswers(cause, u.poller.logDelay())
	}
}

// logReturn logs that an outage is over, unless it was too short to be logged.
func (u *unit) logReturn() {
	if u.outageLogged || u.outageLogDelay() == 0 {
		u.log.Info("the unit is online", "profile", u.profile.Name)
	}
	u.outageLogged = false
}
