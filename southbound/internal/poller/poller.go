package poller

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"acgate/mapping"
	"acgate/mapping/moment"
	"acgate/mapping/profiles"
	"acgate/southbound/control"
	"acgate/southbound/internal/relay"
	"acgate/southbound/link"
	"acgate/southbound/ydt1363"
)

const (
	// maxWritesLead is how much more of the bus's time writes may take than polling.
	// Beyond that they share it evenly, so that a flood of writes cannot hide an alarm.
	maxWritesLead = 2 * time.Second
	// silenceLimit is how long a bus may give no reply before the poller assumes
	// that its cable is cut, or that the connection to its serial server is half-open.
	silenceLimit = 15 * time.Second
)

// ErrNothingHeard asks the worker for a new connection. It is not a fault of the port.
var ErrNothingHeard = errors.New("nothing was heard for a long time")

// Options are what a [Poller] needs to know of its bus.
type Options struct {
	Bus     *mapping.Bus
	Devices []Device // in the order of Bus.Devices
	Catalog *profiles.Catalog
	Log     *slog.Logger

	Link             link.Settings
	Timing           ydt1363.Timing
	PollInterval     time.Duration
	SettingsInterval time.Duration
	SettleTime       time.Duration
	// StopGrace is how long the write in flight has to finish when Serve is stopped.
	StopGrace time.Duration
	// Relay holds another master's requests. It is nil unless the bus passes them through.
	Relay *relay.Relay
}

// A Poller serves a bus of YD/T 1363 units. It is not safe for concurrent use.
type Poller struct {
	options  Options
	bus      *mapping.Bus
	master   *ydt1363.Master
	executor *control.Executor
	units    []*unit
	schedule schedule

	passThrough passThrough

	// isVisit means that no later probe can find the unit, and that the port is not opened again.
	isVisit bool

	writesLead  time.Duration // the bus time of writes minus that of polling, since polling was last idle
	silentSince time.Time     // zero unless the last request went unanswered

	nextAgeCheck time.Time
}

// New returns a poller that has no port yet.
func New(o Options) *Poller {
	bus := o.Bus
	p := &Poller{options: o, bus: bus, master: ydt1363.NewMaster(o.Timing, link.Tap{Bus: bus, Log: o.Log})}
	indexOf := map[*mapping.Device]int{} // a reload may replace the unit itself
	for i, device := range bus.Devices {
		indexOf[device] = i
		p.units = append(p.units, newUnit(p, o.Devices[i], device))
	}
	p.schedule = schedule{units: p.units, bus: bus, interval: o.PollInterval, probeCost: o.Timing.SilentCost()}
	p.executor = &control.Executor{
		Queue: bus.Queue, SettleTime: o.SettleTime,
		UnitOf: func(d *mapping.Device) control.Unit { return p.units[indexOf[d]] },
		Vouch:  func(d *mapping.Device) (bool, error) { return p.units[indexOf[d]].verifyDialect() },
		Broadcast: func(devices []*mapping.Device, a mapping.Assignment) error {
			return p.broadcast(slices.DeleteFunc(slices.Clone(p.units), func(u *unit) bool { return !slices.Contains(devices, u.device) }), a)
		},
	}
	return p
}

// Serve polls until the port is lost, or until ctx is done and the writes in
// flight have their results.
func (p *Poller) Serve(ctx context.Context, port link.Port) error {
	p.master.TakeOver(port)
	p.silentSince = time.Time{}
	p.publishBusFaults()
	return p.workUntil(ctx, func() bool { return false })
}

// workUntil serves the bus until done reports true, ctx is done, or the port is lost.
func (p *Poller) workUntil(ctx context.Context, done func() bool) error {
	idle := time.NewTimer(mapping.BeatInterval)
	defer idle.Stop()
	stopped := make(chan time.Time, 1)
	defer context.AfterFunc(ctx, func() { stopped <- time.Now() })()

	for ctx.Err() == nil {
		if done() {
			return nil
		}
		p.bus.Beat()
		p.checkAges()
		worked, err := p.workOrForward()
		switch {
		case err != nil && ctx.Err() == nil:
			return err
		case !p.isVisit && p.options.Link.Properties().MayBeHalfOpen && p.isSilentTooLong():
			return ErrNothingHeard
		case worked:
			continue
		}
		idle.Reset(time.Until(p.forwardingDue(p.nextDue())))
		select {
		case <-ctx.Done():
		case <-p.bus.Queue.Arrived:
		case <-p.options.Relay.Arrived():
		case <-idle.C:
		}
	}
	p.executor.Finish(p.options.StopGrace - time.Since(<-stopped))
	return nil
}

// isSilentTooLong reports whether nothing has answered for silenceLimit. Silence
// does not count while the online units are idle and only offline ones are probed.
func (p *Poller) isSilentTooLong() bool {
	if p.silentSince.IsZero() || time.Since(p.silentSince) <= silenceLimit {
		return false
	}
	return !p.schedule.anyOnline() || slices.ContainsFunc(p.units, (*unit).isFailing)
}

// work does the one thing that is most urgent, if any is due. Its error means
// that the port is lost.
func (p *Poller) work() (bool, error) {
	start, writesFirst := time.Now(), p.writesLead <= maxWritesLead
	if writesFirst {
		if worked, err := p.executor.Work(); worked {
			p.writesLead = min(p.writesLead+time.Since(start), 2*maxWritesLead)
			return true, err
		}
	}
	job := p.schedule.next(time.Now())
	if job == nil {
		p.writesLead = 0
		return !writesFirst, nil
	}
	err := p.runYielding(job)
	p.detectCutCable(err)
	p.writesLead = max(p.writesLead-time.Since(start), 0)
	return true, onlyPortLoss(err)
}

// detectCutCable takes a large bus's units offline together. Waiting for each
// to miss in its turn would show their old values for minutes.
func (p *Poller) detectCutCable(cause error) {
	if p.silentSince.IsZero() || errors.Is(cause, link.ErrLost) {
		return
	}
	var silence time.Duration
	for _, u := range p.units {
		if u.isFailing() {
			silence += p.schedule.probeCost
		}
	}
	if silence <= silenceLimit || time.Since(p.silentSince) <= silenceLimit {
		return
	}
	reason := busReasonFor(cause)
	p.restartUnits(reason, reason.CauseAndAdvice())
	p.raiseNoUnitAnswers(cause, 0)
}

func (p *Poller) nextDue() time.Time {
	due := p.schedule.nextDue(time.Now())
	if write, ok := p.executor.NextDue(); ok {
		due = moment.Earliest(due, write)
	}
	if !p.isVisit {
		due = moment.Earliest(due, p.nextAgeCheck)
	}
	return due
}

// Lost takes all units offline, without a log line for each.
func (p *Poller) Lost(cause error) {
	p.bus.Faults.Forget(busFaults...)
	p.restartUnits(cause, cause.Error())
}

// restartUnits takes all units offline, and has them join again.
func (p *Poller) restartUnits(reason error, why string) {
	for _, u := range p.units {
		u.takeOffline(u.offlineFault(reason), why, mapping.ErrOffline)
		u.join()
	}
}

// exchange sends a request to a unit, and keeps track of whether anything answers.
func (p *Poller) exchange(r ydt1363.Request) (ydt1363.Frame, error) {
	reply, err := p.master.Exchange(r)
	switch {
	case p.master.Misses(r.Address) == 0:
		p.silentSince = time.Time{}
	case p.silentSince.IsZero():
		p.silentSince = time.Now()
	}
	p.updateOtherMaster()
	p.updateOtherClient()
	p.noteOwnExchange(r, reply, err)
	return reply, err
}
