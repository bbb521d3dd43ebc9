package daikin

import (
	"slices"
	"time"

	"acgate/mapping"
)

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
	l.noteProof(st)
	isOnline := l.device.Snapshot().IsOnline()
	switch cause := l.fault(); {
	case cause != nil:
		if isOnline {
			l.fail(cause)
		}
	case !isOnline:
		return l.board.findAmong([]*line{l}, (*line).refresh)
	default:
		// What is shown already is not reported again, so that the values keep their true age.
		if readings := l.observe(st); slices.ContainsFunc(readings, l.showsAnotherValue) {
			l.report(readings)
		}
	}
	return nil
}

// noteProof compares a reply with the one before it.
func (l *line) noteProof(st status) {
	if !st.hasTemperature() { // the board may have cleared its memory
		l.dropProof()
		return
	}
	if time.Since(l.polledAt) < maxProofGap && st.provesUnitSince(l.polled) {
		l.provenAt = time.Now()
	}
	l.polled, l.polledAt = st, time.Now()
}

func (l *line) showsAnotherValue(r mapping.Reading) bool {
	shown := l.device.Snapshot()
	return shown.Model.Has(r.Point) && shown.Value(r.Point) != r.Value
}

// needsProof reports whether the board reports a fault for the line, and sends no notices of it.
func (l *line) needsProof() bool {
	return isOverdue(l.noticeAt) && l.board.causes.lineFault(l.line) != nil
}

// dropProof makes the replies so far count for nothing.
func (l *line) dropProof() { l.provenAt, l.polledAt = time.Time{}, time.Time{} }

// provesUnitSince reports whether a status differs from an earlier one in a way that only the
// unit can cause. A board without its unit might still store a command, set a fault code, or
// clear its memory.
func (s status) provesUnitSince(earlier status) bool {
	const compressor = 'G'
	return s.temperature != earlier.temperature || s.flags.has(compressor) && !earlier.flags.has(compressor)
}

func (s status) hasTemperature() bool { return s.temperature > 0 && s.temperature <= maxDegrees }
