package poller

import (
	"slices"
	"time"

	"acgate/mapping/fault"
	"acgate/mapping/moment"
	"acgate/mapping/profiles"
)

// Faults, writes and other masters can slow a bus down so much that values get old although
// no command is given up. The limits are multiples of the time between two reads on a healthy bus.
const (
	// An overdue reading goes ahead of the bus's other polling.
	overdueIntervals, earliestOverdue = 3, 10 * time.Second
	// The points of a stale read are null.
	staleIntervals, earliestStale = 5, 20 * time.Second
)

// recentTimes are how long the latest few exchanges of one kind took.
type recentTimes struct {
	latest [9]time.Duration
	count  int
}

func (t *recentTimes) add(d time.Duration) {
	t.latest[t.count%len(t.latest)] = d
	t.count++
}

// usual returns the median, which a passing fault does not change.
func (t *recentTimes) usual() time.Duration {
	sorted, n := t.latest, min(t.count, len(t.latest))
	slices.Sort(sorted[:n])
	return sorted[max(n-1, 0)/2]
}

// usualIntervals returns the time between two reads of a reading, and of a parameter, on a
// healthy bus. That is the configured interval, unless the bus is too large or too slow for it.
func (p *Poller) usualIntervals() (readings, settings time.Duration) {
	var round, allSettings time.Duration
	var readingCount, settingCount int
	for _, u := range p.units {
		if u.state == offline {
			continue
		}
		request := u.requestTimes.usual()
		if p.options.Relay != nil {
			request += fairRun
		}
		// Usually only the measurements have changed, so a round has one confirmation for each unit.
		round += time.Duration(len(u.polls.readings))*request + u.confirmationTimes.usual()
		allSettings += time.Duration(len(u.polls.settings)) * request
		readingCount, settingCount = readingCount+len(u.polls.readings), settingCount+len(u.polls.settings)
	}
	// On a busy bus, readings and parameters take turns.
	allSettings += round / time.Duration(max(readingCount, 1)) * time.Duration(settingCount)
	pollInterval := p.options.PollInterval
	if p.master.HeardOtherMasterWithin(yieldFor) {
		pollInterval *= 2 // the poller then halves its requests on purpose
	}
	return max(pollInterval, 2*round), max(p.options.SettingsInterval, allSettings)
}

// checkAges marks the overdue readings, and makes stale points null. It does nothing
// until a value can have reached one of its limits.
func (p *Poller) checkAges() {
	now := time.Now()
	if p.isVisit || now.Before(p.nextAgeCheck) {
		return
	}
	p.nextAgeCheck = now.Add(earliestOverdue)
	hasReached := func(read *poll, age time.Duration) bool {
		at := read.readAt.Add(age)
		if at.After(now) {
			p.nextAgeCheck = moment.Earliest(p.nextAgeCheck, at)
		}
		return !at.After(now)
	}

	readings, settings := p.usualIntervals()
	for _, u := range p.units {
		if u.state == offline {
			continue
		}
		for _, read := range u.polls.all((*poll).hasAgingValues) {
			interval := settings
			if read.cadence == profiles.Readings {
				interval = readings
				read.overdue = hasReached(read, max(overdueIntervals*interval, earliestOverdue))
				p.schedule.mayHaveOverdue = p.schedule.mayHaveOverdue || read.overdue
			}
			if limit := max(staleIntervals*interval, earliestStale); !read.isStale() && hasReached(read, limit) {
				u.makeStale(read, limit)
			}
		}
	}
	p.updateValuesStale()
}

// hasAgingValues reports whether the poll has been answered, and must be read again and again.
func (p *poll) hasAgingValues() bool {
	return !p.failed && !p.readAt.IsZero() && p.cadence != profiles.Once
}

func (p *poll) isStale() bool { return p.stale != nil }

// makeStale makes a poll's points null until it is answered again.
func (u *unit) makeStale(p *poll, limit time.Duration) {
	p.stale = fault.ValuesStale.New(fault.Duration("limit", limit.Round(time.Second)))
	u.forgetValues(p)
	u.device.SetNullReason(p.points, p.stale)
}

// updateValuesStale raises the bus's fault while a unit that answers has stale points. A unit
// or a whole bus that has stopped answering gets its own fault.
func (p *Poller) updateValuesStale() {
	var reason *fault.Fault
	for _, u := range p.units {
		if read := u.polls.first((*poll).isStale); read != nil && u.state.isOnline() && !u.isFailing() {
			reason = read.stale
		}
	}
	isBusSilent := !p.silentSince.IsZero() && time.Since(p.silentSince) > p.options.Timing.Timeout
	switch {
	case reason != nil && !isBusSilent:
		p.bus.Faults.Raise(reason)
	case p.bus.Faults.Has(fault.ValuesStale):
		p.bus.Faults.Clear(fault.ValuesStale)
	default:
		return
	}
	p.publishBusFaults()
}
