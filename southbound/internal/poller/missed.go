package poller

import (
	"errors"
	"fmt"
	"maps"
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
	"acgate/mapping/profiles"
	"acgate/southbound/ydt1363"
)

// missedQueries are the queries that an identification counted as refused although the
// unit did not answer RTN 04. Each has the error of its last try. The cause may pass.
type missedQueries map[profiles.Query]error

// busyFault returns a fault if the unit refused one of the queries with a code of its vendor.
func (m missedQueries) busyFault() *fault.Fault {
	for _, err := range m {
		if f := busyFault(err); f != nil {
			return f
		}
	}
	return nil
}

func busyFault(err error) *fault.Fault {
	const firstVendorCode = 0x80
	if code, ok := errors.AsType[ydt1363.ReturnCode](err); ok && code >= firstVendorCode {
		return fault.UnitBusy.New(fault.String("rtn", fmt.Sprintf("%02XH", byte(code))))
	}
	return nil
}

// A secondLook is the plan to ask again what recognition missed, since the answers may show
// another profile. It ends after a few tries, as some firmware ignores the commands that it lacks.
type secondLook struct {
	missed  missedQueries // empty if there is no plan
	backoff time.Duration
	due     time.Time
}

// planSecondLook leaves out the reads of the unit's profile, which polling tries again anyway.
func (u *unit) planSecondLook(missed missedQueries, backoff time.Duration) {
	missed = maps.Clone(missed)
	maps.DeleteFunc(missed, func(q profiles.Query, _ error) bool {
		_, isPolled := u.profile.ReadFor(q)
		return isPolled || backoff > longestBackoff
	})
	u.secondLook = secondLook{missed, backoff, time.Now().Add(backoff)}
}

// startSecondLook asks each missed query once, if that is due. The unit keeps its values meanwhile.
func (u *unit) startSecondLook(now time.Time) {
	look := u.secondLook
	if len(look.missed) == 0 || look.due.After(now) || !u.isSettled() {
		return
	}
	catalog := u.poller.options.Catalog.Tailor(u.cfg.Overrides)
	nextQuery := func(e profiles.Evidence) *profiles.Query { return catalog.Recognise(e).Ask }
	u.startIdentification(nil, nextQuery, func(id *identification) { u.endSecondLook(id, catalog.Recognise(id.evidence).Profile) })

	// With one try for each query, this evidence is too weak to judge the present profile by.
	id := u.identification
	id.tries, id.evidence.Replies = 1, maps.Clone(u.replies)
	maps.DeleteFunc(id.evidence.Replies, func(q profiles.Query, _ profiles.Reply) bool { return look.missed[q] != nil })
	if ended := id.advance(); ended {
		u.transition(identificationEnded)
		u.secondLook = secondLook{}
	}
}

// endSecondLook has the unit recognised anew if a new answer points to another profile, which may be nil.
func (u *unit) endSecondLook(id *identification, found *profiles.Profile) {
	hasNewAnswer := false
	for q := range u.secondLook.missed {
		reply, isAsked := id.evidence.Replies[q]
		hasNewAnswer = hasNewAnswer || isAsked && !reply.Refused
	}
	if !hasNewAnswer || found == nil || found.Name == u.profile.Name {
		u.planSecondLook(id.missed, 2*u.secondLook.backoff)
		return
	}
	f := fault.WrongProfile.New(fault.String("profile", u.profile.Name), fault.String("fits", found.Name))
	u.takeOffline(f, f.Cause().EN, mapping.ErrOffline)
	u.join()
}
