package poller

import (
	"errors"
	"slices"
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
	"acgate/mapping/profiles"
	"acgate/southbound/daikin"
	"acgate/southbound/link"
	"acgate/southbound/ydt1363"
)

// run makes a poll's exchange, and updates the poll and the unit with its result.
func (u *unit) run(p *poll) error {
	report, err := p.fetch()
	var mismatch mismatchError
	switch {
	case err == nil:
		err = u.accept(p, report)
	case errors.Is(err, link.ErrLost):
		return err
	case errors.Is(err, errAnotherVersion):
		u.handleVersionChange(err)
		return err
	case errors.Is(err, ydt1363.ErrUnsent):
		// It counts as a miss of the unit, but not as a failure of this command.
	case errors.As(err, &mismatch):
		u.handleMismatch(p, mismatch)
	case isRefusal(err):
		u.handleRefusal(p, err)
	case daikin.IsLasting(err):
		p.backOff(firstBackoff)
		u.giveUp(p, err)
	default:
		u.retry(p, err)
	}
	u.updateState(err)
	return err
}

// isRefusal reports whether the unit received a request undamaged, and refused it.
func isRefusal(err error) bool {
	var code ydt1363.ReturnCode
	return errors.As(err, &code) && !code.Garbled()
}

// accept takes in a reply that fits the profile.
func (u *unit) accept(p *poll, report profiles.Report) error {
	if !u.noteReply(p, profiles.Reply{Info: p.info}, replyForm{fits: true, length: len(p.info)}) {
		p.pending = true
		return errDialectInDoubt
	}
	hadFailed, hadNoValues := p.failed, p.hasNoValues()
	p.failures, p.backoff, p.failed, p.mismatches, p.cause, p.readAt = 0, 0, false, 0, nil, time.Now()
	u.reschedule(p)
	if hadFailed {
		u.clearPollFaults(p)
	}
	verifiesDialect := p.cadence == profiles.Readings && p.identifiesDialect
	if verifiesDialect || u.verification.isValid() {
		u.verification.renew()
	}
	readings := u.crossCheck(p, report.Readings)
	nullsChanged := p.noteNulls(readings) || hadNoValues
	if !u.state.isOnline() {
		u.joining.heldBack = append(u.joining.heldBack, readings...)
		return nil
	}
	u.poller.clearNoUnitAnswers()
	if !u.stability.isStayShort() {
		u.device.Faults.Clear(fault.UnitFlapping)
	}
	if p.read != nil {
		u.hasFitted[p.read] = true
	}
	before := u.device.Snapshot()
	u.device.Report(readings...)
	if report.Nameplate != nil {
		u.device.SetNameplate(*report.Nameplate)
	}
	if nullsChanged {
		u.explainNulls(p)
	}
	u.endNearFit()
	u.followChanges(before)
	return nil
}

// crossCheck holds back a point that another reply must confirm, and has that reply read next.
func (u *unit) crossCheck(p *poll, readings []mapping.Reading) []mapping.Reading {
	if p.read == nil {
		return readings
	}
	checked, stale := u.polls.crossCheck.Apply(p.read.Query, readings)
	for _, q := range stale {
		if other := u.polls.first(func(o *poll) bool { return o.read != nil && o.read.Query == q && !o.failed }); other != nil {
			other.pending = true
		}
	}
	return checked
}

// reschedule sets when a poll is next read, after it was answered or given up.
func (u *unit) reschedule(p *poll) {
	p.tried, p.pending, p.overdue, p.stale, p.due = true, false, false, nil, time.Time{}
	interval := u.poller.options.SettingsInterval
	switch {
	case p.backoff > 0:
		p.due = time.Now().Add(p.backoff)
	case p.failed && p.cadence != profiles.Readings:
		p.due = time.Now().Add(min(interval, firstBackoff))
	case p.cadence == profiles.Settings:
		// The first wait differs for each parameter, so they stay spread over the interval.
		p.due, p.nextWaitShare = time.Now().Add(time.Duration(p.nextWaitShare*float64(interval))), 1
	}
}

// retry keeps a poll pending until it has failed pollTries times.
func (u *unit) retry(p *poll, cause error) {
	p.failures++
	if p.failures < pollTries {
		p.pending = true
		return
	}
	// Noise may be gone by the next round, but an ignored command costs a timeout each time.
	if errors.Is(cause, ydt1363.ErrSilent) {
		p.backOff(firstBackoff)
	}
	u.giveUp(p, cause)
}

// handleRefusal believes RTN 04 at once. Any other code may only mean that the
// unit is busy, so the command is tried again in the next round.
func (u *unit) handleRefusal(p *poll, cause error) {
	p.failures++
	isUnknown := errors.Is(cause, ydt1363.UnknownCommand)
	switch {
	case !isUnknown && p.failures < pollTries:
		p.pending, p.overdue = !p.tried, false
		if p.cadence != profiles.Readings {
			p.due = time.Now().Add(min(max(u.poller.options.PollInterval, shortBackoff), firstBackoff))
		}
		return
	case !isUnknown && !p.readAt.IsZero():
		p.backOff(shortBackoff) // the unit has this command, so its alarms should be back soon
	default:
		p.backOff(firstBackoff)
	}
	u.giveUp(p, cause)
}

// handleMismatch reads the command again after a reply that does not fit, and
// gives it up if the next reply does not fit either.
func (u *unit) handleMismatch(p *poll, mismatch mismatchError) {
	if known, ok := p.mismatch(); ok && len(known.info) == len(mismatch.info) {
		u.device.Counters.CountError(mapping.CauseMisfit) // the firmware always sends this, so it is not a late reply
	} else {
		u.poller.master.Suspect(u.device.Address)
	}
	p.mismatches++
	if p.hasUnconfirmedMismatch() {
		p.pending = true
		if p.identifiesDialect {
			u.verification.clear()
		}
		return
	}
	p.backOff(firstBackoff)
	u.giveUp(p, mismatch)
}

// giveUp makes a poll's points null until it is answered again.
func (u *unit) giveUp(p *poll, cause error) {
	p.failed, p.reported, p.cause = true, false, cause
	if p.hasUnconfirmedMismatch() {
		p.mismatches = 0
	}
	u.reschedule(p)
	u.forgetValues(p)

	usable := true
	if mismatch, ok := p.mismatch(); ok {
		usable = u.noteReply(p, profiles.Reply{Info: mismatch.info}, replyForm{length: len(mismatch.info)})
	} else if p.backoff > 0 { // noise says nothing of the dialect
		usable = u.noteReply(p, profiles.Reply{Refused: true}, replyForm{refused: true})
	}
	if usable && u.state.isOnline() {
		u.reportFailedPolls()
	}
}

// forgetValues makes a poll's points null, and drops what is held back of its last reply.
func (u *unit) forgetValues(p *poll) {
	u.device.Forget(p.points...)
	u.joining.heldBack = slices.DeleteFunc(u.joining.heldBack, func(r mapping.Reading) bool { return slices.Contains(p.points, r.Point) })
	if p.read != nil {
		u.polls.crossCheck.Forget(p.read.Query)
	}
}
