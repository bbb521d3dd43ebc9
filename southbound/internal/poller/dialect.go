package poller

import (
	"errors"
	"fmt"

	"acgate/mapping/fault"
	"acgate/mapping/profiles"
	"acgate/southbound/link"
	"acgate/southbound/ydt1363"
)

// errDialectInDoubt is the result of a read whose reply was not used, because the
// unit's dialect must be checked first.
var errDialectInDoubt = errors.New("the unit's dialect is being checked")

// setProfile gives the unit a dialect, and returns the device settings that do not suit it.
func (u *unit) setProfile(profile *profiles.Profile) (ignored []string) {
	customized, mistakes := u.cfg.customize(profile, u.tunnel)
	for _, m := range mistakes {
		ignored = append(ignored, m.Message)
	}
	u.profile, u.hasFitted = customized, map[*profiles.Read]bool{}
	u.device.SetModel(customized.Model())
	return ignored
}

func (u *unit) evidence() profiles.Evidence {
	return profiles.Evidence{Version: u.header.version, CID1: u.header.cid1, Replies: u.replies}
}

// A runningIdentification is an identification, with the function to call when it ends.
type runningIdentification struct {
	identification
	onEnd func(*identification)
}

// startIdentification sends the reads that nextQuery asks for. With probes, it first
// finds the unit's CID1 and VER.
func (u *unit) startIdentification(probes []probe, nextQuery func(profiles.Evidence) *profiles.Query, onEnd func(*identification)) {
	u.identification = &runningIdentification{onEnd: onEnd, identification: identification{
		exchange: confirmedExchange(u.poller.master, u.poller.exchange), address: u.device.Address, evidence: u.evidence(),
		nextQuery: nextQuery, overrides: u.cfg.Overrides, probes: probes, tries: pollTries, missed: missedQueries{},
	}}
	u.transition(identificationStarted)
}

// identify makes the identification's next exchange, and acts on the evidence once it is complete.
func (u *unit) identify() error {
	id := u.identification
	ended, err := id.step()
	switch {
	case errors.Is(err, link.ErrLost):
		return err
	case ended && err != nil && u.misses() == 0:
		u.markUnusable(reasonFor(err))
	case ended && err != nil:
		u.markSilent(err)
	case ended:
		u.transition(identificationEnded)
		u.header, u.joining.versionFound = id.header(), true
		u.joining.missedQuery = len(id.missed) > 0
		id.onEnd(&id.identification)
	}
	u.updateState(err)
	return err
}

// findVersion asks a unit whose profile is named for its VER.
func (u *unit) findVersion() {
	u.startIdentification(u.probePlan().startingWith(u.header), func(profiles.Evidence) *profiles.Query { return nil }, func(*identification) {})
}

// recognise finds the dialect of a unit whose profile is auto.
func (u *unit) recognise() {
	catalog := u.poller.options.Catalog.Tailor(u.cfg.Overrides)
	nextQuery := func(e profiles.Evidence) *profiles.Query { return catalog.Recognise(e).Ask }
	u.startIdentification(u.probePlan().startingWith(u.header), nextQuery, func(id *identification) {
		switch verdict, busy := catalog.Recognise(u.evidence()), id.busyFault(catalog); {
		case verdict.Profile != nil:
			u.useRecognised(verdict.Profile, false)
			u.planQueryRetry(id.missed, firstBackoff)
			if id.wireFault != nil { // a profile that extends this one may have been missed
				u.device.Faults.Raise(fault.PointsMissing.New(fault.Err("reason", id.wireFault)))
			}
		case verdict.Near != nil:
			u.useRecognised(verdict.Near, true)
			u.planQueryRetry(id.missed, firstBackoff)
		case id.wireFault != nil:
			u.markUnusable(id.wireFault)
		case busy != nil:
			u.reject(busy)
		case len(verdict.Candidates) > 0:
			u.reject(fault.DialectAmbiguous.New(fault.String("candidates", fmt.Sprint(verdict.Candidates))))
		default:
			u.rejectUnknown(catalog.Nearest(u.evidence()))
		}
	})
}

func (u *unit) useRecognised(profile *profiles.Profile, isNearFit bool) {
	if u.profile == nil || u.profile.Name != profile.Name {
		u.log.Info("recognised the unit's dialect", "profile", profile.Name)
		u.device.Faults.Forget(fault.SettingIgnored, fault.TunnelLimitsExceeded)
		base, _ := u.poller.options.Catalog.Get(profile.Name)
		for _, message := range u.setProfile(base) {
			u.device.Faults.Raise(fault.SettingIgnored.New(fault.String("error", message)))
		}
	}
	u.isNearFit = isNearFit
	u.resetPolls()
	u.distrustNearFit()
}

// mayFitAgain reports whether a read that is now refused or does not fit has fitted before.
// The firmware then has the profile's layout, so the fault may pass by itself.
func (u *unit) mayFitAgain() bool {
	for read := range u.hasFitted {
		reply, isAsked := u.replies[read.Query]
		if !isAsked {
			continue
		}
		if reply.Refused {
			return true
		}
		if _, err := read.Decode(reply.Info); err != nil {
			return true
		}
	}
	return false
}

// distrustNearFit refuses writes to a unit that only nearly fits. The refusal is temporary
// if the odd reply has fitted before, or if the unit may only have been busy.
func (u *unit) distrustNearFit() {
	if !u.isNearFit {
		return
	}
	isUnknown := func(p *poll) bool { return p.identifiesDialect && errors.Is(p.cause, ydt1363.UnknownCommand) }
	differs := u.polls.first(isUnknown) != nil || len(u.profile.Mismatches(u.evidence())) > 0
	if why := u.nearFitFault().CauseAndAdvice(); differs && !u.mayFitAgain() {
		u.device.Distrust(why)
	} else {
		u.device.DistrustForNow(why)
	}
}

func (u *unit) nearFitFault() *fault.Fault {
	return fault.NearFit.New(fault.String("profile", u.profile.Name))
}

// endNearFit allows writes once every reply fits, as it does if the odd one was an accident.
func (u *unit) endNearFit() {
	if !u.isNearFit || u.polls.first(func(p *poll) bool { return p.identifiesDialect && (p.failed || !p.tried) }) != nil {
		return
	}
	u.isNearFit = false
	u.device.Trust()
	u.device.Faults.Clear(fault.NearFit)
}

// rejectUnknown says how the unit differs from the nearest profile, which may be nil.
func (u *unit) rejectUnknown(nearest *profiles.Profile) {
	version := fault.String("version", fmt.Sprintf("%02XH", u.header.version))
	if nearest == nil {
		u.reject(fault.DialectUnknown.New(version))
		return
	}
	mismatches := nearest.Mismatches(u.evidence())
	if len(mismatches) == 0 {
		u.reject(fault.DialectNotSure.New(version, fault.String("profile", nearest.Name)))
		return
	}
	u.reject(fault.NoProfileFits.New(mismatches[0].Details()...).With(version))
	u.device.SetMismatches(mismatches)
}

// verifyProfile compares the unit's replies with its profile, and with the others
// if they depart from it. It reports whether the profile may be used now. If not,
// the unit is either offline, or is being asked for more evidence.
func (u *unit) verifyProfile() bool {
	verify := func(e profiles.Evidence) profiles.Verification { return u.poller.options.Catalog.Verify(u.profile, e) }
	result := verify(u.evidence())
	switch {
	case result.Ask != nil:
		u.verification.clear()
		u.startIdentification(nil, func(e profiles.Evidence) *profiles.Query { return verify(e).Ask }, func(*identification) { u.verifyProfile() })
		if ended := u.identification.advance(); ended { // the device's overrides ignore every read that was wanted
			u.transition(identificationEnded)
			return u.verifyProfile()
		}
		return false
	case result.WrongDialect:
		u.rejectProfile(result)
		return false
	case u.state.isOnline():
		u.reportFailedPolls()
	}
	return true
}

// rejectProfile takes offline a unit that speaks another dialect than its profile.
func (u *unit) rejectProfile(result profiles.Verification) {
	profile, mismatches := fault.String("profile", u.profile.Name), u.profile.Mismatches(u.evidence())
	var f *fault.Fault
	switch {
	case result.Better != nil:
		f, mismatches = fault.WrongProfile.New(profile, fault.String("fits", result.Better.Name)), nil
	case result.OtherScale || len(mismatches) == 0:
		f = fault.OtherScale.New(profile)
	default:
		f = fault.ProfileDoesNotFit.New(mismatches[0].Details()...)
	}
	if u.cfg.isAuto() && u.state.isOnline() && !u.isRejectedRepeatedly() { // the unit was replaced
		why := f.Cause().EN
		u.distrust(f, why, why)
		u.join()
		return
	}
	u.reject(f)
	u.device.SetMismatches(mismatches)
}

// noteReply records the outcome of a poll as evidence. If it differs in kind from
// the earlier ones, the unit may have been replaced, so the older evidence is
// dropped. It reports whether the unit's profile may still be used.
func (u *unit) noteReply(p *poll, reply profiles.Reply, form replyForm) bool {
	if !p.identifiesDialect {
		return true
	}
	isFirst, isNew := p.forms.isEmpty(), p.forms.add(form)
	if isNew && !isFirst && u.state.isOnline() {
		clear(u.replies)
	}
	u.replies[p.read.Query] = reply
	// A unit that is joining is verified when all its readings have been tried.
	return !isNew || !u.state.isOnline() || u.verifyProfile()
}
