package daikin

import (
	"context"
	"errors"
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
	"acgate/mapping/moment"
	"acgate/southbound/link"
)

const (
	noticeInterval = 2 * time.Second
	// noticeTimeout is how long a notice may be missing before its data is polled. It allows
	// for one lost notice.
	noticeTimeout = 2*noticeInterval + noticeInterval/4
	// lineTimeout is how long a line stays online without data. It allows for a poll that
	// fails, or for a new login after the board restarts.
	lineTimeout = 4*noticeInterval + noticeInterval/2

	loginRetry  = 5 * time.Second
	limitsRetry = time.Minute
)

// A cable serves one board on a direct link. The units' values come from the notices,
// because a notice proves that the board still reaches the unit. The document does not
// define their layout, so what is missing or does not fit is polled instead.
type cable struct {
	*Worker
	board     *board
	transport *stxTransport

	loggedIn      bool
	trustsNotices bool // a login was tried, and the ID was right or none is configured
	loginDue      time.Time
	clockDue      time.Time
	settingsDue   time.Time
	tasks         []func() error // one is done at a time, so that writes can go between them

	loginAt        time.Time // of the first try on this port, or of the latest login
	noticeAt       time.Time // of the latest notice of any kind
	causesNoticeAt time.Time // of the latest AT3! that fitted
	pollDue        time.Time
	lines          map[*line]*lineState
	lastFailure    error // of the board, while it is not logged in
}

// A lineState is what a cable keeps for one line.
type lineState struct {
	statusNoticeAt time.Time // of its latest notice that fitted
	limitsDue      time.Time // when to ask for its limits, if it is not zero
	pollDue        time.Time
	pollFailure    error // of its latest poll
}

func newCable(w *Worker) *cable {
	c := &cable{Worker: w, board: w.boards[0], lines: map[*line]*lineState{}}
	for _, l := range c.board.lines {
		c.lines[l] = &lineState{}
	}
	return c
}

func (c *cable) serve(ctx context.Context, port link.Port) error {
	c.attach(port)
	defer c.executor.Abandon(nil)
	for stepped := time.Now(); ctx.Err() == nil; {
		worked, err := c.executor.Work()
		// Writes go first, but a flood of them must not hide a silent line.
		overdue := time.Since(stepped) > noticeInterval
		if err == nil && (!worked || overdue) {
			err = c.step(ctx)
			stepped = time.Now()
		}
		if err != nil {
			return err
		}
	}
	c.finishWrites()
	return nil
}

func (c *cable) attach(port link.Port) {
	c.transport = newSTXTransport(port, c.Timing, c.tap(), c.board.device)
	c.transport.notice = c.takeNotice
	if c.board.session == nil {
		c.board.session = &session{password: c.board.cfg.Password, id: c.board.cfg.ID, tries: tries}
	}
	c.board.session.transport = c.transport
	c.loggedIn, c.trustsNotices, c.loginDue, c.tasks = false, false, time.Time{}, nil
}

// step polls if that is due, and does the next task. If there is none, it listens until one
// may be due.
func (c *cable) step(ctx context.Context) error {
	defer c.dropSilentLines()
	if err := c.do(c.poll); err != nil {
		return err
	}
	now := time.Now()
	c.plan(now)
	if len(c.tasks) > 0 {
		task := c.tasks[0]
		c.tasks = c.tasks[1:]
		return c.do(task)
	}

	until := now.Add(noticeInterval / 4)
	if due, ok := c.executor.NextDue(); ok {
		until = moment.Earliest(until, due)
	}
	_, err := c.transport.listen(ctx, until, c.Bus.Queue.Arrived, c.transport.drop)
	return err
}

// do runs a task. It returns an error only if the port is lost.
func (c *cable) do(task func() error) error {
	err := task()
	if err != nil && !isLost(err) {
		c.fail(err)
		return nil
	}
	return err
}

func (c *cable) plan(now time.Time) {
	b := c.board
	switch {
	case b.session.restarted, !c.loggedIn && !now.Before(c.loginDue):
		c.tasks = []func() error{c.logIn}
	case !c.loggedIn || len(c.tasks) > 0:
	case !now.Before(c.clockDue) && mapping.ClockIsSet():
		c.clockDue, c.tasks = now.Add(day), append(c.tasks, b.setClock)
	case !now.Before(c.settingsDue):
		// The board keeps a cause until it is read, even when the fault is over.
		c.settingsDue, c.tasks = now.Add(max(c.SettingsInterval, noticeInterval)), append(c.tasks, b.readCauses)
		for _, s := range boardSettings {
			c.tasks = append(c.tasks, func() error { return b.ignoreUnsupported(b.readSetting(s)) })
		}
	default:
		c.planLimits(now)
	}
}

func (c *cable) planLimits(now time.Time) {
	for _, l := range c.board.lines {
		state := c.lines[l]
		due := !state.limitsDue.IsZero() && !now.Before(state.limitsDue)
		if due && l.device.Snapshot().IsOnline() {
			c.tasks = append(c.tasks, func() error {
				err := l.readLimits()
				state.limitsDue = now.Add(limitsRetry)
				if err == nil {
					state.limitsDue = time.Time{}
				}
				if errors.Is(err, errNoUnit) { // its notices show that there is a unit
					return nil
				}
				return c.board.ignoreUnsupported(err)
			})
		}
	}
}

func (c *cable) logIn() error {
	b := c.board
	b.session.restarted = false
	err := b.session.login()
	if err == nil {
		b.device.Report()
		for _, state := range c.lines {
			state.limitsDue = time.Now()
		}
		err = b.findLines(func(l *line) error {
			if l.limits != nil {
				c.lines[l].limitsDue = time.Time{}
			}
			return nil
		})
	}
	if !c.trustsNotices {
		c.expectNotices()
	}
	if !c.trustsNotices || err == nil {
		c.loginAt = time.Now()
	}
	// The ID is checked before the password is sent, so a refused password means the right board.
	if err == nil || b.cfg.ID == "" || errors.Is(err, ErrPassword) {
		c.trustsNotices = true
	}
	if err != nil {
		return err
	}
	c.loggedIn, c.clockDue, c.settingsDue = true, time.Time{}, time.Time{}
	b.device.Faults.Clear(offlineFaults...)
	c.setTrouble(nil)
	for _, d := range b.devices() {
		d.Trust()
	}
	return nil
}

// expectNotices gives every notice a full noticeTimeout from now, since none could be
// trusted before.
func (c *cable) expectNotices() {
	now := time.Now()
	c.causesNoticeAt = now
	for l, state := range c.lines {
		l.noticeAt, state.statusNoticeAt = now, now
	}
}

// fail takes the board offline. Its units stay online while their notices come, so
// that their alarms are still reported without a login.
func (c *cable) fail(cause error) {
	b := c.board
	b.session.restarted = false
	c.loggedIn, c.tasks, c.loginDue = false, nil, time.Now().Add(loginRetry)
	c.lastFailure = cause
	switch {
	case errors.Is(cause, ErrPassword):
		c.loginDue = b.session.refusedAt.Add(passwordRetry)
		for _, d := range b.devices() {
			d.Distrust(cause.Error())
		}
	case isWrongBoard(cause):
		c.trustsNotices = false
	}
	if !c.trustsNotices {
		b.setOffline(cause)
	}
	b.raiseOffline(cause, fault.BoardOffline, fault.BoardWrongOnPort)
	b.device.SetOffline(cause.Error())
	c.setTrouble(cause)
}

func (c *cable) takeNotice(f Frame) {
	if !c.trustsNotices {
		return
	}
	c.noticeAt = time.Now()
	c.board.device.Faults.Clear(fault.BoardSendsNoNotices)
	if f.Command == CausesNotice {
		c.takeCauses(f)
	}
	for _, l := range c.board.lines {
		if f.Command == StatusNotice(l.line) {
			c.takeStatus(l, f)
		}
	}
}

// checkFit logs a notice that does not fit, with its data, and reports whether it fits.
func (c *cable) checkFit(notice Frame, device *mapping.Device, err error) bool {
	faults := c.board.device.Faults
	if err == nil {
		faults.ClearFor(fault.BoardNoticeDoesNotFit, string(notice.Command))
		return true
	}
	count(device, mapping.CauseMisfit)
	faults.Raise(fault.BoardNoticeDoesNotFit.New(
		fault.String("notice", notice.Command), fault.String("error", err.Error()), fault.String("raw", notice.Masked().Data)))
	return false
}

func (c *cable) takeCauses(notice Frame) {
	causes, err := parseCauses(notice.Data)
	if !c.checkFit(notice, c.board.device, err) {
		return
	}
	c.causesNoticeAt = time.Now()
	if c.loggedIn {
		c.board.device.Report(causes.readings()...)
	}
	c.board.failLines(causes)
}

func (c *cable) takeStatus(l *line, notice Frame) {
	l.noticeAt = time.Now()
	l.dropProof() // if the notices stop again, that is a new fault
	l.device.Faults.Clear(fault.BoardLinePolled)
	st, err := parseStatus(notice.Data)
	if !c.checkFit(notice, l.device, err) {
		return
	}
	state := c.lines[l]
	if l.device.Snapshot().Availability == mapping.Offline { // the unit may have been replaced meanwhile
		state.limitsDue = time.Now()
	}
	state.statusNoticeAt, state.pollFailure = time.Now(), nil
	l.report(l.observe(st))
}
