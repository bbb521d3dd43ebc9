package poller

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
	"acgate/mapping/profiles"
)

// A state is a stage in a unit's life. Only [unit.transition] changes it.
//
//	From         Event                  To           When
//	any          joinStarted            initialRead  At the start, when a probe is answered, after the port
//	                                                 was lost, and when the version or dialect has changed
//	initialRead  identificationStarted  identifying  The profile is auto, the version has changed, or the
//	                                                 readings are not enough to verify the profile
//	identifying  identificationEnded    initialRead  The evidence is complete
//	initialRead  readingsComplete       online       Every reading has been tried, at least one fits, and
//	                                                 the profile is verified
//	online       identificationStarted  rechecking   A reply has changed its form, a command has failed, or
//	                                                 a query that recognition missed is due again
//	rechecking   identificationEnded    online       The evidence is complete
//	any          wentOffline            offline      The unit does not answer, its replies cannot be trusted,
//	                                                 or the port is lost
//
// Any other event leaves the state as it is.
type state uint8

const (
	offline     state = iota // shows nothing, and is probed now and then
	identifying              // shows nothing while its version or dialect is found out
	initialRead              // shows nothing until all its readings have been read
	online                   // is polled, and takes writes
	rechecking               // keeps its values while its dialect is found out again
)

// isOnline reports whether the unit's values are shown.
func (s state) isOnline() bool { return s == online || s == rechecking }

// isJoining reports whether the unit is on its way to being online.
func (s state) isJoining() bool { return s == identifying || s == initialRead }

// isIdentifying reports whether the unit's exchanges go to its identification.
func (s state) isIdentifying() bool { return s == identifying || s == rechecking }

// An event is a reason for a unit to change its state.
type event uint8

const (
	joinStarted event = iota
	identificationStarted
	identificationEnded
	readingsComplete
	wentOffline
)

// transition makes the change that the table of [state] gives for an event, and
// resets the data that the new state must not inherit.
func (u *unit) transition(e event) {
	switch {
	case e == joinStarted:
		u.state = initialRead
		u.joining.answered, u.joining.versionFound, u.joining.missedQuery, u.joining.heldBack = false, false, false, nil
		u.replyVersion, u.replies, u.isNearFit = nil, map[profiles.Query]profiles.Reply{}, false
		u.verification.clear()
	case e == identificationStarted && u.state == initialRead:
		u.state = identifying
	case e == identificationEnded && u.state == identifying:
		u.state = initialRead
	case e == readingsComplete && u.state == initialRead:
		u.state = online
		u.joining.heldBack, u.joining.restarts = nil, 0
		u.stability.cameOnline()
	case e == identificationStarted && u.state == online:
		u.state = rechecking
	case e == identificationEnded && u.state == rechecking:
		u.state = online
	case e == wentOffline:
		if u.state.isOnline() {
			u.stability.wentOffline()
		}
		u.state = offline
		u.writeWaiting = false
	}
	if !u.state.isIdentifying() {
		u.identification = nil
	}
}

const (
	// maxMisses is how many requests in a row a unit may leave unanswered.
	maxMisses = 3
	// maxRestarts is how often a unit's version may change while it joins.
	maxRestarts = 2
	// A silent unit is probed once in a poll interval, within these bounds.
	fastestProbe, slowestProbe = time.Second, 10 * time.Second
	// rejectedProbe is the wait after a unit answered and still could not come online.
	rejectedProbe = 15 * time.Second
)

// A joinAttempt is a unit's progress from offline to online.
type joinAttempt struct {
	answered     bool              // the unit has answered at least once
	versionFound bool              // an identification has asked it for its VER
	missedQuery  bool              // its last identification lacks a reply, for a cause that may pass
	heldBack     []mapping.Reading // what it has sent, to be shown when it is online
	restarts     int               // because its version changed
	busTime      time.Duration     // that the attempt has taken
}

// updateState changes the unit's state if its last exchange calls for that.
func (u *unit) updateState(err error) {
	u.updateGapFault()
	if u.misses() == 0 {
		u.joining.answered, u.probes.answered = true, true
	}
	switch {
	case u.state == offline:
		// Only a probe brings it back.
	case u.misses() >= u.missLimit():
		u.markSilent(err)
	case u.state.isIdentifying():
		// The evidence decides.
	case u.state == initialRead && (u.hasPendingReading() || !u.verifyProfile()):
		// Nothing is shown yet.
	case u.polls.mostReliable() == nil:
		u.rejectUnreadable()
	case u.state == initialRead:
		u.bringOnline()
	}
}

// rejectUnreadable takes offline a unit of which no reading can be used.
func (u *unit) rejectUnreadable() {
	mismatches := u.polledMismatches()
	if len(mismatches) == 0 {
		if p := u.polls.first(func(p *poll) bool { return p.failed && wireFault(p.cause) != nil }); p != nil {
			u.markUnusable(wireFault(p.cause))
			return
		}
		busy := busyFault(u.polls.readings[0].cause)
		u.reject(cmp.Or(busy, fault.NoReadingAnswered.New(fault.String("profile", u.profile.Name))))
		return
	}
	u.reject(fault.ProfileDoesNotFit.New(mismatches[0].Details()...))
	u.device.SetMismatches(mismatches)
}

// missLimit is lower for a unit that has not answered yet, so that dead units
// delay the start less.
func (u *unit) missLimit() int {
	switch {
	case u.joining.answered:
		return maxMisses
	case u.poller.isVisit:
		return u.probePlan().commonCount
	default:
		return u.probePlan().standardCount
	}
}

// join starts bringing the unit online.
func (u *unit) join() {
	u.transition(joinStarted)
	u.resetPolls()
	if u.cfg.isAuto() {
		// Another unit may have been connected at this address in the meantime.
		u.recognise()
	}
}

// handleVersionChange makes the unit join again, with the version that it now has.
func (u *unit) handleVersionChange(cause error) {
	u.joining.restarts++
	if u.joining.restarts > maxRestarts || u.isRejectedRepeatedly() {
		u.reject(fault.VersionUnstable.New(fault.String("error", cause.Error())))
		return
	}
	if u.state.isOnline() {
		// This line has no advice, because the result of the check follows it.
		f := fault.UnitReplaced.New(fault.String("cause", cause.Error()))
		u.log.Warn(f.Cause().EN, "cause", cause, "code", f.Code())
		u.distrust(f, cause.Error(), cause.Error())
	}
	u.join()
	if u.state != identifying {
		u.findVersion()
	}
}

func (u *unit) bringOnline() {
	wasOffline := u.isShownOffline()
	if !u.isNearFit {
		u.device.Trust()
	}
	u.device.Report(u.joining.heldBack...)
	u.transition(readingsComplete)
	u.device.Faults.Clear(outageFaults...)
	u.poller.clearNoUnitAnswers()
	if wasOffline {
		u.logReturn()
	}
	if u.isNearFit {
		u.device.Faults.Raise(u.nearFitFault())
	}
	u.explainAllNulls()
	u.reportFailedPolls()
}

// markSilent takes offline a unit that has stopped answering.
func (u *unit) markSilent(cause error) {
	reason := reasonFor(cause)
	// Writes now fail because the unit is offline. Its profile is checked again when it joins.
	u.device.Trust()
	u.takeOffline(u.offlineFault(reason), reason.CauseAndAdvice(), mapping.ErrOffline)
	u.probes.due = time.Now().Add(min(max(u.poller.options.PollInterval, fastestProbe), slowestProbe))
	u.logSilence(cause)
}

// reject takes offline a unit that answers, but whose replies cannot be trusted.
func (u *unit) reject(f *fault.Fault) {
	why := f.Cause().EN
	wait := rejectedProbe
	if u.isRejectedRepeatedly() {
		wait = u.stability.backoff()
	}
	mayBeStartingUp := slices.Contains([]*fault.Kind{fault.NoReadingAnswered, fault.UnitBusy, fault.VersionUnstable}, f.Kind())
	if mayBeStartingUp || u.joining.missedQuery || u.mayFitAgain() {
		u.device.DistrustForNow(why)
	} else {
		u.device.Distrust(why)
	}
	u.distrust(f, f.CauseAndAdvice(), why)
	u.probes.due = time.Now().Add(wait)
	u.logOutage(f, f, u.outageLogDelay())
}

// takeOffline makes the unit's points null, and ends its queued writes with writeError.
// It records the fault, but does not log it.
func (u *unit) takeOffline(f *fault.Fault, why string, writeError error) {
	u.transition(wentOffline)
	u.recordOutage(f)
	u.device.SetOffline(why)
	u.device.SetMismatches(nil)
	u.poller.executor.Abandon(u.device)
	u.poller.bus.Queue.Drop(u.device, writeError)
}

func notAllowed(why string) error { return fmt.Errorf("%w: %s", mapping.ErrNotAllowed, why) }

// isShownOffline reports whether the live table shows the unit as offline. A unit
// that has not been tried yet is shown as starting.
func (u *unit) isShownOffline() bool { return u.device.Snapshot().Availability == mapping.Offline }
