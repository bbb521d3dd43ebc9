package ydt1363

import (
	"errors"
	"slices"
	"time"
)

const (
	// promptMissesToTest is how many prompt requests a unit may miss before its gap is tested.
	promptMissesToTest = 2
	// promptTrials is how often the test must fail with the bus's own gap. One or two
	// failures may be noise.
	promptTrials = 3
	// A missed request counts as prompt if it was sent within promptMiss after the gap. An
	// answered one clears the unit only if it was sent within promptAnswer.
	promptMiss, promptAnswer = 100 * time.Millisecond, 10 * time.Millisecond
	// gapRecheck is how often a unit that needed a longer gap is tried with the bus's own.
	gapRecheck = 10 * time.Minute
)

// trialGaps are the longer gaps that a test tries. A quarter is added to the first that works.
var trialGaps = []time.Duration{40 * time.Millisecond, 120 * time.Millisecond, 400 * time.Millisecond, 1200 * time.Millisecond}

var errTestingGap = errors.New("the gap that the unit needs is being measured")

// A gapFinder detects a unit that hears nothing for a while after each reply.
//
// Such a unit misses the requests that follow a reply promptly, but so does one that
// lacks a command. So after two such misses it is sent a read that it has answered,
// twice in a row, with a longer gap each time until it answers both.
type gapFinder struct {
	needed    time.Duration // 0 if the bus's gap is enough
	recheckAt time.Time

	answered     Request   // the latest request that the unit answered
	answeredAt   time.Time // zero if it has missed one since
	promptMisses int

	testRequest Request
	trials      []time.Duration // the gaps that the test has still to try
	inTrial     bool            // the master must then wait for nothing but the gap
}

// NeededGap returns the silence that a unit was found to need before a request, or 0 if
// the bus's gap is enough. The master keeps that silence by itself.
func (m *Master) NeededGap(address byte) time.Duration { return m.peer(address).gap.needed }

// isRead reports whether a request surely changes nothing in the unit, so that it may be
// repeated or delayed.
func (r Request) isRead() bool {
	if r.forwarded != nil {
		return false
	}
	return r.CID2 == GetVersion || r.ReplyChars > 0 && r.CID2 != Tunnel
}

// extraPause returns how much longer than the gap it has been since the unit's last reply.
func (g *gapFinder) extraPause(busGap time.Duration) time.Duration {
	return time.Since(g.answeredAt) - max(busGap, g.needed)
}

func (g *gapFinder) noteReply(r Request, extraPause time.Duration, end time.Time) {
	// Some units are busy only after a reading, so a prompt answer after 4FH proves too little.
	if extraPause < promptAnswer && g.answered.CID2 != GetVersion {
		g.promptMisses = 0
	}
	g.answered, g.answeredAt = r, end
}

func (g *gapFinder) noteMiss(err error, extraPause, busGap time.Duration) {
	g.answeredAt = time.Time{}
	isSilent := errors.Is(err, ErrSilent) && !errors.Is(err, ErrLate)
	if extraPause > promptMiss || !isSilent || len(g.trials) > 0 {
		return
	}
	g.promptMisses++
	if g.promptMisses < promptMissesToTest || !g.answered.isRead() {
		return
	}
	present := max(busGap, g.needed)
	longer := slices.DeleteFunc(slices.Clone(trialGaps), func(gap time.Duration) bool { return gap <= present })
	g.promptMisses, g.testRequest = 0, g.answered
	g.testRequest.Timeout = 0
	g.trials = append(slices.Repeat([]time.Duration{g.needed}, promptTrials), longer...)
}

// testGap makes the next trial, if one is due. After an error, the unit is being left
// alone, and the caller's request must wait.
func (m *Master) testGap(p *peer) error {
	g := &p.gap
	if g.needed > 0 && len(g.trials) == 0 && time.Now().After(g.recheckAt) {
		g.trials, g.recheckAt = []time.Duration{0}, time.Now().Add(gapRecheck)
	}
	// A test with 4FH is a resync too. One with another read must follow the resync.
	if len(g.trials) == 0 || p.needsResync && g.testRequest.CID2 != GetVersion {
		return nil
	}
	g.inTrial = true
	defer func() { g.inTrial = false }()
	if _, err := m.exchange(p, g.testRequest); !isAnswer(err) {
		g.trials = nil
		return err
	}
	before, trial := g.needed, g.trials[0]
	g.needed = trial
	_, err := m.exchange(p, g.testRequest)
	g.needed = before
	switch {
	case errors.Is(err, ErrSilent):
		g.trials, p.misses, p.needsResync = g.trials[1:], 0, false
		return errTestingGap
	case !isAnswer(err):
		g.trials = nil
		return err
	case trial != before:
		g.needed, g.recheckAt = trial+trial/4, time.Now().Add(gapRecheck)
	}
	g.trials = nil
	// Nothing checks a trial's replies. If one was another client's, the unit's own is still to come.
	p.needsResync = m.timing.Shared && p.backlog.answersVersion
	return nil
}
