package daikin

import (
	"cmp"
	"errors"
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
)

const (
	// offlinePollInterval is how often a line that is offline is polled.
	offlinePollInterval = 10 * time.Second
	// logMissingNoticesAfter keeps a short gap in the notices out of the log.
	logMissingNoticesAfter = 30 * time.Second
)

func isOverdue(noticeAt time.Time) bool { return time.Since(noticeAt) > noticeTimeout }

// poll asks for whatever the notices no longer bring. It also finds a board that has
// restarted, and sends no notices before a login.
func (c *cable) poll() error {
	if !c.loggedIn || time.Now().Before(c.pollDue) {
		return nil
	}
	c.pollDue = time.Now().Add(noticeInterval)
	// The causes come first, because they say for which lines the board answers from memory.
	if isOverdue(c.causesNoticeAt) {
		if err := c.board.readCauses(); err != nil {
			return err
		}
	}
	for _, l := range c.board.lines {
		state := c.lines[l]
		if !isOverdue(state.statusNoticeAt) || time.Now().Before(state.pollDue) {
			continue
		}
		if err := c.pollLine(l); isLost(err) || isConfigurationError(err) {
			return err
		}
	}
	return nil
}

// pollLine reads a line's status. After a failure, a line that is online keeps its values
// until lineTimeout.
func (c *cable) pollLine(l *line) (err error) {
	state := c.lines[l]
	hasFault := l.needsProof()
	switch {
	case hasFault:
		err = l.pollDespiteFault()
	case l.device.Snapshot().IsOnline():
		err = l.refresh()
	default: // the line may have no unit, or another one than before
		err = c.board.findAmong([]*line{l}, (*line).refresh)
	}
	state.pollFailure = err
	switch {
	case !l.device.Snapshot().IsOnline():
		state.pollDue = time.Now().Add(offlinePollInterval)
	case err != nil, time.Since(l.noticeAt) < logMissingNoticesAfter: // a notice that does not fit has its own fault
	case isOverdue(c.noticeAt):
		c.board.device.Faults.Raise(fault.BoardSendsNoNotices.New(fault.String("board", c.board.cfg.Name)))
	case !hasFault:
		l.device.Faults.Raise(fault.BoardLinePolled.New(fault.Int("line", l.line)))
	}
	return err
}

// dropSilentLines takes a line offline if it gets no data from notices or polls. It
// logs a fault of the line only if the board itself is still heard.
func (c *cable) dropSilentLines() {
	for _, l := range c.board.lines {
		isRecent := time.Since(l.latestAt) < lineTimeout || time.Since(c.loginAt) < lineTimeout
		switch {
		case c.loginAt.IsZero(), isRecent, l.device.Snapshot().Availability == mapping.Offline:
		case c.loggedIn:
			l.fail(cmp.Or(c.lines[l].pollFailure, errLineSendsNoNotices))
		case !isOverdue(c.noticeAt) && isOverdue(l.noticeAt):
			l.fail(errLineSendsNoNotices)
		default:
			l.setOffline(cmp.Or(c.lastFailure, ErrSilent))
		}
	}
}

var errLineSendsNoNotices = fault.BoardLineSilent.Wrap(errors.New("the board sends no notices of this line; check the unit's power and its remote-control wires"))
