package daikin

import "time"

const (
	// proofLifetime is how long a line with a fault and no notices stays online after its
	// replies last proved that the unit is there.
	proofLifetime = 5 * time.Minute
	// maxProofGap is how far apart two replies may be to prove that. It allows for one poll that
	// fails. After a longer gap, the change may be old.
	maxProofGap = 3 * offlinePollInterval
)

// pollDespiteFault polls a line that sends no notices, and for which the board reports a fault.
// The cause may be stuck, or the board may have lost the unit and answer from its memory.
func (l *line) pollDespiteFault() error {
	before := l.board.causes.ofLine(l.line)
	st, err := l.requestStatus(l.board.session)
	if err != nil {
		return err
	}
	if l.board.causes.ofLine(l.line) != before { // the reply may be older than a new fault
		return nil
	}
	previous := l.polled
	if time.Since(l.polledAt) < maxProofGap && st.provesUnitSince(previous) {
		l.provenAt = time.Now()
	}
	l.polled, l.polledAt = st, time.Now()
	switch {
	case l.fault() != nil:
	case !l.device.Snapshot().IsOnline():
		return l.board.findAmong([]*line{l}, (*line).refresh)
	case st == previous: // it is not reported, so that the values keep their true age
		l.observe(st)
	default:
		l.report(l.observe(st))
	}
	return nil
}

// dropProof makes the replies so far count for nothing.
func (l *line) dropProof() { l.provenAt, l.polledAt = time.Time{}, time.Time{} }

// provesUnitSince reports whether a status differs from an earlier one in a way that only the
// unit can cause. A board without its unit might still store a command, set a fault code, or
// clear its memory.
func (s status) provesUnitSince(earlier status) bool {
	const compressor = 'G'
	isMeasured := min(s.temperature, earlier.temperature) > 0 && max(s.temperature, earlier.temperature) <= maxDegrees
	return isMeasured && (s.temperature != earlier.temperature || (s.flags.has(compressor) && !earlier.flags.has(compressor)))
}
