package poller

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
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
	for _, q := range slices.SortedFunc(maps.Keys(m), func(a, b profiles.Query) int { return cmp.Compare(a.CID2, b.CID2) }) {
		if f := busyFault(m[q]); f != nil {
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

// A queryRetry is the plan to ask again what recognition missed, since the answers may show
// another profile. It ends after a few tries, as some firmware ignores the commands that it lacks.
type queryRetry struct {
	missed  missedQueries // empty if there is no plan
	backoff time.Duration
	due     time.Time
}

// planQueryRetry leaves out the reads of the unit's profile, which polling tries again anyway.
func (u *unit) planQueryRetry(missed missedQueries, backoff time.Duration) {
	missed = maps.Clone(missed)
	maps.DeleteFunc(missed, func(q profiles.Query, _ error) bool {
		_, isPolled := u.profile.ReadFor(q)
		return isPolled || backoff > longestBackoff
	})
	u.queryRetry = queryRetry{missed, backoff, time.Now().Add(backoff)}
}

// startQueryRetry asks each missed query once, if that is due. The unit keeps its values meanwhile.
func (u *unit) startQueryRetry(now time.Time) {
	retry := u.queryRetry
	if len(retry.missed) == 0 || retry.due.After(now) || !u.isSettled() {
		return
	}
	catalog := u.poller.options.Catalog.Tailor(u.cfg.Overrides)
	nextQuery := func(e profiles.Evidence) *profiles.Query { return catalog.Recognise(e).Ask }
	u.startIdentification(nil, nextQuery, func(id *identification) {
		verdict := catalog.Recognise(id.evidence)
		u.endQueryRetry(id, cmp.Or(verdict.Profile, verdict.Near))
	})

	// With one try for each query, this evidence is too weak to judge the present profile by.
	id := u.identification
	id.tries, id.evidence.Replies = 1, maps.Clone(u.replies)
	maps.DeleteFunc(id.evidence.Replies, func(q profiles.Query, _ profiles.Reply) bool { return retry.missed[q] != nil })
	if ended := id.advance(); ended {
		u.transition(identificationEnded)
		u.queryRetry = queryRetry{}
	}
}

// endQueryRetry has the unit recognised anew if a new answer points to another profile, which may be nil.
func (u *unit) endQueryRetry(id *identification, found *profiles.Profile) {
	hasNewAnswer := false
	for q := range u.queryRetry.missed {
		reply, isAsked := id.evidence.Replies[q]
		hasNewAnswer = hasNewAnswer || isAsked && !reply.Refused
	}
	if !hasNewAnswer || found == nil || found.Name == u.profile.Name {
		u.planQueryRetry(id.missed, 2*u.queryRetry.backoff)
		return
	}
	f := fault.WrongProfile.New(fault.String("profile", u.profile.Name), fault.String("fits", found.Name))
	u.takeOffline(f, f.Cause().EN, mapping.ErrOffline)
	u.join()
}
