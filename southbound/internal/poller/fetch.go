package poller

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"acgate/mapping"
	"acgate/mapping/fault"
	"acgate/mapping/profiles"
	"acgate/southbound/ydt1363"
)

var errRepliesDisagree = fault.DuplicateAddress.Wrap(errors.New("its replies to one command disagree"))

// A mismatchError is a valid frame that the profile cannot read.
type mismatchError struct {
	error
	info string
}

// newPoll returns a pending poll for one of the profile's reads.
func (u *unit) newPoll(read *profiles.Read) *poll {
	onlyClock := slices.Equal(read.Points, []mapping.PointName{mapping.Clock})
	p := &poll{
		name: read.Query.String(), read: read, cadence: read.Cadence, points: read.Points, pending: true,
		identifiesDialect: read.Cadence == profiles.Readings || (read.Cadence == profiles.Settings && !onlyClock),
	}
	p.fetch = func() (profiles.Report, error) { return u.fetch(p) }
	return p
}

// fetch normally makes one exchange. A reply that may be the answer to another
// request is accepted only when the next one agrees with it.
func (u *unit) fetch(p *poll) (profiles.Report, error) {
	var earlier *profiles.Report
	confirmed := p.info // a reply that changes nothing does no harm, whoever asked for it
	for range pollTries {
		info, report, err := u.readOnce(p.read)
		if errors.As(err, new(mismatchError)) && info != confirmed {
			err = cmp.Or(u.confirmReply(p), err)
		}
		if err != nil {
			return report, err
		}
		isRepeated := earlier != nil && agree(*earlier, report)
		if info != confirmed && (isRepeated || !u.isSuspect()) {
			if err := u.confirmReply(p); err != nil {
				return profiles.Report{}, err
			}
			confirmed = info
		}
		// This comes after the confirmation, which makes the unit suspect if it gets no answer.
		if isRepeated || !u.mayAnswerAnother(p, info, report) {
			p.info = info
			return report, nil
		}
		earlier = &report
		if _, err := u.poller.forward(); err != nil { // another master cannot wait for several exchanges
			return profiles.Report{}, err
		}
	}
	return profiles.Report{}, errRepliesDisagree
}

func (u *unit) isSuspect() bool { return u.poller.master.IsSuspect(u.device.Address) }

// mayAnswerAnother reports whether a reply that fits could be the answer to another request.
func (u *unit) mayAnswerAnother(p *poll, info string, report profiles.Report) bool {
	switch {
	case info == p.info:
		return false
	case u.isSuspect(): // a late reply could fit by chance
		return true
	case !u.poller.options.Timing.Shared:
		return false
	}
	// A unit that is answering another client does not hear this request, so no
	// second reply follows. Only the jump in the values shows the mistake.
	last, err := p.read.Decode(p.info)
	return err != nil || !agree(last, report)
}

func (u *unit) readOnce(read *profiles.Read) (string, profiles.Report, error) {
	query := read.Query
	info, err := u.ask(ydt1363.Request{CID2: query.CID2, Info: query.Info, ReplyChars: read.MaxChars})
	if err != nil {
		return "", profiles.Report{}, err
	}
	report, err := read.Decode(info)
	if err != nil {
		err = mismatchError{err, info}
	}
	return info, report, err
}

// agree reports whether two replies in a row could be to the same command:
// measurements and clocks move a little, and nothing else does.
func agree(a, b profiles.Report) bool {
	if a.Nameplate != nil && b.Nameplate != nil && *a.Nameplate != *b.Nameplate {
		return false
	}
	return slices.EqualFunc(a.Readings, b.Readings, func(x, y mapping.Reading) bool {
		m, xIsNumber := x.Value.Number()
		n, yIsNumber := y.Value.Number()
		if xIsNumber && yIsNumber {
			return math.Abs(m-n) <= 2+math.Abs(m)/10
		}
		_, xIsTime := x.Value.Time()
		_, yIsTime := y.Value.Time()
		return x == y || (xIsTime && yIsTime)
	})
}
