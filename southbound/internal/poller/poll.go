package poller

import (
	"errors"
	"slices"
	"strings"
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
	"acgate/mapping/profiles"
	"acgate/southbound/control"
)

const (
	// pollTries is how often a command may fail in a row before its points go null.
	pollTries = 3
	// A command that a unit refuses or ignores is tried again after a backoff,
	// which doubles each time.
	firstBackoff, longestBackoff = 15 * time.Second, 5 * time.Minute
	// shortBackoff replaces firstBackoff when a unit refuses a command that it has answered before.
	shortBackoff = time.Second
	// mismatchesToConfirm is how often in a row a reply must not fit before the
	// profile is blamed. A single one may be a late reply to another command.
	mismatchesToConfirm = 2
)

// A poll is one read command of one unit, with its schedule and its recent results.
type poll struct {
	name    string
	read    *profiles.Read // nil for the tunnel
	cadence profiles.Cadence
	points  []mapping.PointName
	fetch   func() (profiles.Report, error)
	// identifiesDialect marks a command whose replies show whether the profile is right.
	identifiesDialect bool

	pending       bool      // to be read as soon as its turn comes
	due           time.Time // when a parameter is next read, or a reading's backoff ends
	nextWaitShare float64   // the part of the settings interval that passes before its next read

	tried      bool // it has been answered or given up at least once
	failed     bool // it has been given up, and its points are null
	reported   bool // its latest failure has been raised as a fault
	failures   int  // exchanges in a row with no usable reply
	mismatches int  // replies in a row that did not fit the profile
	backoff    time.Duration
	cause      error // why it was given up
	forms      replyForms

	// The latest reply that fitted the profile.
	info   string
	readAt time.Time
	nulls  []mapping.PointName

	overdue bool         // that reply is so old that the poll goes ahead of others
	stale   *fault.Fault // nil unless that reply is so old that its points are null

	outdatedAt time.Time // when another master last wrote something that may have changed the reply
}

// cid2 returns the poll's name without its INFO. Polls that differ only in INFO share one fault.
func (p *poll) cid2() string {
	cid2, _, _ := strings.Cut(p.name, " ")
	return cid2
}

func isPending(p *poll) bool { return p.pending }

// hasNoValues reports whether the poll's points have been made null.
func (p *poll) hasNoValues() bool { return p.failed || p.isStale() }

// hasUnconfirmedMismatch reports whether the last reply did not fit, possibly by accident.
func (p *poll) hasUnconfirmedMismatch() bool {
	return p.mismatches > 0 && p.mismatches < mismatchesToConfirm
}

// needsSecondRead reports whether the poll's next reply decides if the profile is wrong.
func (p *poll) needsSecondRead() bool { return p.identifiesDialect && p.hasUnconfirmedMismatch() }

// mismatch returns the reply that made the poll fail, if one did by not fitting the profile.
func (p *poll) mismatch() (mismatchError, bool) { return errors.AsType[mismatchError](p.cause) }

func (p *poll) isMismatched() bool {
	_, ok := p.mismatch()
	return ok
}

// isLostOnWire reports whether the poll was given up for a reason that the dialect does not explain.
func (p *poll) isLostOnWire() bool { return p.backoff == 0 || wireFault(p.cause) != nil }

// isFresh reports whether a write may rely on the poll's latest reply.
func (p *poll) isFresh() bool { return !p.failed && time.Since(p.readAt) < control.MaxReadingAge }

// backOff doubles the wait before the next try, which is at least first.
func (p *poll) backOff(first time.Duration) { p.backoff = min(max(2*p.backoff, first), longestBackoff) }

// A replyForm is the length and outcome of a reply. One firmware gives each poll only one or two forms.
type replyForm struct {
	length        int
	fits, refused bool
}

// replyForms are the forms that a poll's answers have had since the unit joined.
type replyForms []replyForm

func (f replyForms) isEmpty() bool { return len(f) == 0 }

// add reports whether the form is new. The oldest is dropped when there are too many.
func (f *replyForms) add(form replyForm) (isNew bool) {
	const maxForms = 16
	if slices.Contains(*f, form) {
		return false
	}
	*f = append((*f)[max(len(*f)+1-maxForms, 0):], form)
	return true
}
