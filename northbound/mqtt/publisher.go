package mqtt

import (
	"encoding/json"
	"slices"
	"sync"
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
	"acgate/mapping/wake"
	"acgate/northbound/internal/deadband"
	"acgate/northbound/internal/mqttclient"
)

// The payloads of status and availability.
const (
	online  = "online"
	offline = "offline"
)

const (
	// checkInterval is how often the publisher looks for states that are due.
	checkInterval = time.Second
	// outboxInterval is the least time between two messages on the outbox topic.
	outboxInterval = 10 * time.Second
)

// A publisher keeps the broker's copy of the live table current, for one session.
// It alone publishes the retained topics and the results, which keeps them in
// order. It ignores errors of Publish: after one, the session is over.
type publisher struct {
	*uplink
	session *Session
	filter  deadband.Filter
	buffer  []byte

	roster  *mapping.Roster
	devices map[mapping.Name]*publishedDevice
	queue   []*publishedDevice              // devices that may have something to publish, oldest first
	removed *mqttclient.Queue[mapping.Name] // devices whose topics are to be cleared

	retained    *retainedList
	cleared     topicCollector // the broker has acknowledged their empty messages
	observed    *mqttclient.Queue[Message]
	leftAt      map[mapping.Name]time.Time // when a reload removed a device
	withdrawnAt map[mapping.Name]time.Time // when its topics were cleared
	signalledAt time.Time                  // when another gateway was last told of a clash
	restart     chan struct{}              // everything is to be published again

	unpublished      int // devices that this session has not published yet
	statusPending    bool
	onStatusAcked    func()
	repeatedAt       time.Time
	lastOutboxReport outboxReport
	outboxReportedAt time.Time
}

// A publishedDevice is what has been published about a device in this session.
type publishedDevice struct {
	device       *mapping.Device
	model        *mapping.Model
	points       publishedPoints
	availability string
	info         infoKey
	state        deadband.Summary
	stateAt      time.Time // zero before the first
	delayed      bool      // a change of readings waits for min_interval
	stateCleared bool      // the state is too large for the broker
	queued       bool
}

func newPublisher(u *uplink, s *Session, retained *retainedList) *publisher {
	return &publisher{
		uplink: u, session: s, filter: deadband.NewFilter(deadband.Deadband(u.config.Deadband)),
		devices: map[mapping.Name]*publishedDevice{}, removed: mqttclient.NewQueue[mapping.Name](),
		retained: retained, observed: mqttclient.NewQueue[Message](), restart: make(chan struct{}, 1),
		leftAt: map[mapping.Name]time.Time{}, withdrawnAt: map[mapping.Name]time.Time{},
		onStatusAcked: sync.OnceFunc(func() { close(s.isOnline) }),
	}
}

// run returns when the session is over, or when the gateway is stopping and everything has
// been published.
func (p *publisher) run() {
	watcher := p.table.Watch()
	defer watcher.Stop()
	ticker := time.NewTicker(checkInterval)
	defer ticker.Stop()
	alwaysReady := make(chan struct{})
	close(alwaysReady)

	p.begin()
	for stopping := false; ; {
		p.syncRoster()
		var more <-chan struct{}
		if p.step() {
			more = alwaysReady
		} else if stopping {
			return
		}
		stop := p.stopping
		if stopping {
			stop = nil
		}
		select {
		case <-more:
		case <-p.commands.results.Arrived():
		case <-p.observed.Arrived():
			p.inspectObserved()
		case <-p.restart:
			p.begin()
		case <-watcher.Changed:
			p.enqueueChanged(watcher)
		case <-ticker.C:
			p.repeatIfNotRetained()
			p.enqueueDue()
			p.reportOutbox()
			p.forgetCleared()
		case <-p.session.republish.Arrived():
			p.enqueueRepublished()
		case <-stop:
			stopping = true
			p.enqueueChanged(watcher)
		case <-p.session.ctx.Done():
			return
		}
	}
}

// begin assumes nothing about what the broker holds.
func (p *publisher) begin() {
	p.roster, p.queue, p.statusPending = nil, nil, true
	p.outboxReportedAt, p.signalledAt, p.repeatedAt = time.Time{}, time.Time{}, time.Now()
	clear(p.devices)
	clear(p.withdrawnAt)
	p.cleared.take()
	for _, name := range p.retained.devices() {
		if _, ok := p.table.Roster().Device(name); !ok {
			p.removed.Put(name)
		}
	}
	if p.session.sizeLimit.isInDoubt() {
		// If the broker hangs up on a small message, the cause is not a size. It takes two to
		// show that, because a broker may acknowledge a message that it denies, and then hang up.
		p.reportOutbox()
		p.outboxReportedAt = time.Time{}
		p.reportOutbox()
	}
}

// startOver has everything published again. It is for other goroutines.
func (p *publisher) startOver() {
	wake.Up(p.restart)
	p.watchAvailability()
}

// repeatIfNotRetained gives late subscribers, once in each max_interval, what a broker would
// have retained for them. States are repeated in any case.
func (p *publisher) repeatIfNotRetained() {
	if p.config.Retain || time.Since(p.repeatedAt) < p.config.MaxInterval {
		return
	}
	p.repeatedAt, p.outboxReportedAt, p.statusPending = time.Now(), time.Time{}, true
	for _, d := range p.roster.Devices {
		entry := p.devices[d.Name]
		entry.availability, entry.info, entry.points = "", infoKey{}, publishedPoints{}
		p.enqueue(entry)
	}
}

// step publishes the next result and the next device, so that neither can starve
// the other. It reports whether there was anything to do.
func (p *publisher) step() bool {
	result, hadResult := p.commands.results.Take()
	if hadResult {
		p.publishResult(result)
	}
	if len(p.queue) > 0 {
		entry := p.queue[0]
		p.queue, entry.queued = p.queue[1:], false
		if p.devices[entry.device.Name] == entry {
			p.publishDevice(entry, false)
		}
		p.unpublished = max(p.unpublished-1, 0)
	} else if name, ok := p.removed.Take(); ok {
		p.withdraw(name)
	} else if !p.statusPending {
		return hadResult
	}
	// The status becomes online only after every topic from an earlier run has been replaced.
	if p.statusPending && p.unpublished == 0 {
		p.statusPending = false
		_ = p.session.send(outgoing{Message: p.status(online), acked: p.onStatusAcked})
		p.reportOutbox()
	}
	return true
}

// publishResult publishes a result, after the state that shows its value.
func (p *publisher) publishResult(r mapping.Result) {
	if entry, ok := p.devices[r.Device]; ok && r.Status != mapping.Rejected {
		p.publishDevice(entry, true)
	}
	payload, _ := r.MarshalJSON() // this type cannot fail to marshal
	if p.session.Publish(Message{Topic: p.topics.Result(r.Device), Payload: payload}) != nil {
		p.commands.results.PutBack(r)
	}
}

func (p *publisher) enqueue(entry *publishedDevice) {
	if !entry.queued {
		entry.queued, p.queue = true, append(p.queue, entry)
	}
}

func (p *publisher) enqueueChanged(watcher *mapping.Watcher) {
	for _, d := range watcher.Take() {
		if entry, ok := p.devices[d.Name]; ok {
			p.enqueue(entry)
		}
	}
}

func (p *publisher) enqueueDue() {
	for _, d := range p.roster.Devices {
		if entry := p.devices[d.Name]; p.isStateDue(entry) || p.arePointsDue(&entry.points) {
			p.enqueue(entry)
		}
	}
}

// isStateDue reports whether a delayed state has waited for min_interval, or whether
// max_interval would pass before the next check.
func (p *publisher) isStateDue(entry *publishedDevice) bool {
	age := time.Since(entry.stateAt)
	if entry.delayed && age >= p.config.MinInterval {
		return true
	}
	return !entry.stateAt.IsZero() && age > p.config.MaxInterval-checkInterval*3/2
}

// enqueueRepublished queues the devices that [Session.Republish] asked for.
func (p *publisher) enqueueRepublished() {
	for names, ok := p.session.republish.Take(); ok; names, ok = p.session.republish.Take() {
		sorted := slices.Sorted(slices.Values(names))
		for _, d := range p.roster.Devices {
			if _, isNamed := slices.BinarySearch(sorted, d.Name); isNamed || len(names) == 0 {
				entry := p.devices[d.Name]
				entry.availability, entry.state = "", deadband.Summary{}
				p.enqueue(entry)
			}
		}
		p.statusPending = true
	}
}

func (p *publisher) syncRoster() {
	roster := p.table.Roster()
	if roster == p.roster {
		return
	}
	if p.roster == nil {
		p.unpublished = len(roster.Devices)
	}
	p.roster = roster
	for name := range p.devices {
		if _, ok := roster.Device(name); !ok {
			delete(p.devices, name)
			delete(p.withdrawnAt, name)
			p.leftAt[name] = time.Now()
			p.removed.Put(name)
		}
	}
	for _, d := range roster.Devices {
		if entry, ok := p.devices[d.Name]; !ok || entry.device != d {
			p.add(d)
		}
	}
}

// add queues a device, with all its topics still to be published.
func (p *publisher) add(d *mapping.Device) {
	p.devices[d.Name] = &publishedDevice{device: d}
	p.enqueue(p.devices[d.Name])
}

// publishDevice publishes what has changed about a device. The order ensures that no
// subscriber sees a device online together with an old state.
func (p *publisher) publishDevice(entry *publishedDevice, forResult bool) {
	s := entry.device.Snapshot()
	if !s.IsOnline() {
		p.publishAvailability(entry, offline)
	}
	if entry.model != s.Model {
		entry.model, entry.points = s.Model, publishedPoints{}
		p.clearUnwanted(entry.device.Name, p.retained.leaves(entry.device.Name))
	}
	if key := entry.info.next(entry.device, s); key != entry.info {
		entry.info = key
		p.retainForDevice(entry.device.Name, infoLeaf, encodeInfo(entry.device, s))
	}
	if s.Availability != mapping.Starting {
		p.publishState(entry, s, forResult)
		if p.config.PointTopics {
			p.publishPoints(entry, s)
		}
	}
	if s.IsOnline() {
		p.publishAvailability(entry, online)
	}
}

func (p *publisher) publishAvailability(entry *publishedDevice, availability string) {
	if entry.availability != availability {
		entry.availability = availability
		p.retainForDevice(entry.device.Name, availabilityLeaf, []byte(availability))
	}
}

func (p *publisher) publishState(entry *publishedDevice, s *mapping.Snapshot, forResult bool) {
	next, change := p.filter.Compare(entry.state, s)
	entry.delayed = change == deadband.BeyondBand
	mustNotWait := change == deadband.Urgent || (forResult && change != deadband.Unchanged)
	if mustNotWait || p.isStateDue(entry) {
		entry.state, entry.stateAt, entry.delayed = next, time.Now(), false
		p.retainState(entry, encodeState(s, &p.buffer))
	}
}

// retainState publishes a state. If it is too large for the broker, the retained one is cleared,
// or its old values would stand beside an availability of online.
func (p *publisher) retainState(entry *publishedDevice, payload []byte) {
	name := entry.device.Name
	isWithheld := p.session.sizeLimit.withholds(Message{Topic: p.topics.State(name), Payload: payload})
	switch {
	case !isWithheld:
		p.retainForDevice(name, stateLeaf, payload)
	case !entry.stateCleared:
		p.retain(p.topics.State(name), nil)
	}
	entry.stateCleared = isWithheld
}

// encodeState gives an online device's state the time of its last reply, which behind a
// modem may be an hour ago. The time is worked out from the reply's age, so it stays right
// after the clock is set.
func encodeState(s *mapping.Snapshot, scratch *[]byte) []byte {
	at := time.Now()
	if s.IsOnline() {
		at = at.Add(-at.Sub(s.LastReply))
	}
	*scratch = s.AppendState((*scratch)[:0], at)
	return append([]byte(nil), *scratch...)
}

// outboxReport is the payload of the outbox topic.
type outboxReport struct {
	OnDisk         bool          `json:"on_disk"`
	DroppedEvents  uint64        `json:"dropped_events"`
	DroppedHistory uint64        `json:"dropped_history"`
	Trouble        mapping.Value `json:"trouble"`
	TroubleCode    fault.Code    `json:"trouble_code,omitempty"`
}

func (p *publisher) reportOutbox() {
	h := p.outbox.Health()
	report := outboxReport{OnDisk: h.OnDisk, DroppedEvents: h.DroppedEvents, DroppedHistory: h.DroppedHistory, TroubleCode: h.TroubleCode}
	if h.Trouble != "" {
		report.Trouble = mapping.Text(h.Trouble)
	}
	changeIsDue := report != p.lastOutboxReport && time.Since(p.outboxReportedAt) >= outboxInterval
	if p.outboxReportedAt.IsZero() || changeIsDue {
		p.lastOutboxReport, p.outboxReportedAt = report, time.Now()
		payload, _ := json.Marshal(report) // this type cannot fail to marshal
		p.retain(p.topics.Outbox(), payload)
	}
}

func (p *publisher) retain(topic Topic, payload []byte) {
	_ = p.session.Publish(Message{Topic: topic, Payload: payload, Retained: true})
}
