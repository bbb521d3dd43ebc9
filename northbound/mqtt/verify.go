package mqtt

import (
	"cmp"
	"encoding/json"
	"errors"
	"hash/maphash"
	"sync/atomic"
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
	"acgate/mapping/wake"
	"acgate/northbound/internal/mqttclient"
	"acgate/northbound/mqtt/outbox"
)

// An echo is one of the gateway's own messages, as the broker sends it back. These times
// count from the message's PUBACK.
const (
	// echoWait is how long new events wait for the echo of a probe.
	echoWait = 250 * time.Millisecond
	// echoLate is when the verifier starts to probe.
	echoLate = time.Second
	// echoTimeout is when it reports a fault.
	echoTimeout = 10 * time.Second
)

// The bounds of the intervals, which double, between two probes and between two repeats of the
// oldest kept event.
const (
	maxProbeInterval  = 30 * time.Second
	minRepeatInterval = 10 * time.Second
	maxRepeatInterval = time.Hour
)

// A verifier sends the events of one session, and checks that they and the status come back.
// An MQTT 3.1.1 broker acknowledges a message that its access rules discard, so an event is
// only kept on its PUBACK, and leaves the outbox on its echo.
//
// A missing echo can also mean that the account may publish but not read. So new events are
// still sent, and kept ones are sent again only after some other message has come back:
//
//	While                        The verifier                     On an echo, it
//	an echo is late              repeats the status, as a probe   goes on as below
//	the status was missing too   only probes                      sends everything again
//	only an event is missing     repeats the oldest kept event    sends everything again
//
// A probe also goes before each new event, which therefore does not overtake the kept ones
// when the broker's rules have just been corrected.
type verifier struct {
	*uplink
	session *Session
	echoes  *mqttclient.Queue[Message]
	// onForeignEvent is given each event that another gateway has published.
	onForeignEvent func(Message)

	hearsStatus, hearsEvents bool // the broker has granted the subscription

	window       chan struct{}
	sent         outbox.Position
	acknowledged atomic.Uint64 // the position of the last PUBACK
	ackArrived   chan struct{}
	inherited    outbox.Position   // the events up to here were kept by an earlier session
	highestSeq   map[string]uint64 // of the events sent, by epoch
	returned     map[uint64]bool   // hashes of the events that came back and are still stored

	oldest      outbox.Record // the first event that waits for its echo; zero if there is none
	oldestSince time.Time
	isRepeated  bool // oldest was sent again by itself
	repeats     backoff

	firstStatus <-chan struct{} // nil once the publisher's first status has its PUBACK
	unanswered  int             // status messages since the last that came back
	statusSince time.Time       // when the first of them had its PUBACK
	probes      backoff

	heard heard
}

// missingEchoes is what the verifiers of one uplink have found. It outlasts their sessions.
type missingEchoes struct {
	status, events bool

	// Some brokers close the connection instead of refusing a subscription.
	lossesOnSubscribe int
	lostOnSubscribeAt time.Time
}

// heard is what has come back since the verifier last acted on it.
type heard struct {
	status, anyEvent bool
	oldestsTopic     bool // an event came back on the topic of the oldest kept one
}

// A backoff spaces out attempts. The zero value allows one at once.
type backoff struct {
	last     time.Time
	interval time.Duration
}

func (b *backoff) isDue() bool { return time.Since(b.last) >= b.interval }

func (b *backoff) attempt(shortest, longest time.Duration) {
	b.last, b.interval = time.Now(), min(max(2*b.interval, shortest), longest)
}

var eventSeed = maphash.MakeSeed()

func hashEvent(payload []byte) uint64 { return maphash.Bytes(eventSeed, payload) }

// eventNumber returns an event's epoch and seq. The epoch is "" if the payload is no event.
func eventNumber(payload []byte) (epoch string, seq uint64) {
	var event struct {
		Epoch string `json:"epoch"`
		Seq   uint64 `json:"seq"`
	}
	if json.Unmarshal(payload, &event) != nil {
		return "", 0
	}
	return event.Epoch, event.Seq
}

func newVerifier(u *uplink, s *Session, onForeignEvent func(Message)) *verifier {
	kept := u.outbox.LastKept()
	v := &verifier{
		uplink: u, session: s, echoes: mqttclient.NewQueue[Message](), onForeignEvent: onForeignEvent,
		window: make(chan struct{}, eventWindow), sent: kept, inherited: kept, ackArrived: make(chan struct{}, 1),
		highestSeq: map[string]uint64{}, returned: map[uint64]bool{}, firstStatus: s.isOnline, unanswered: 1,
	}
	v.acknowledged.Store(uint64(kept))
	return v
}

// subscribe asks for the subscriptions that the broker has not granted yet.
func (v *verifier) subscribe() {
	receive := func(m Message) {
		if !m.Retained {
			v.echoes.Put(m)
		}
	}
	if !v.hearsStatus {
		v.hearsStatus = v.subscribeToStatus(v.session, receive) == nil
	}
	endsTheConnection := v.missing.lossesOnSubscribe >= 2 && time.Since(v.missing.lostOnSubscribeAt) < maxRepeatInterval
	if v.hearsEvents || endsTheConnection || v.session.ctx.Err() != nil {
		return
	}
	err := v.session.Subscribe(v.topics.Event("+"), receive)
	v.hearsEvents = err == nil
	if err == nil || errors.Is(err, ErrSubscriptionRefused) {
		v.missing.lossesOnSubscribe = 0
	} else {
		v.missing.lossesOnSubscribe++
		v.missing.lostOnSubscribeAt = time.Now()
	}
}

// run returns when the session is over.
func (v *verifier) run() {
	if v.inherited > 0 {
		v.awaitFirstStatus()
	}
	for v.session.ctx.Err() == nil {
		v.noteFirstStatus()
		v.takeEchoes()
		v.removeReturned()
		if v.resendIfHeard() {
			continue
		}
		v.report()
		records, added := v.outbox.Peek(outbox.Events, v.sent)
		switch {
		case v.isProbeDue(len(records) > 0):
			v.probe()
		case len(records) > 0:
			v.sendEvents(records)
		default:
			v.wait(added)
		}
	}
}

// awaitFirstStatus lets the publisher's first status serve as the probe, unless a slow link
// would hold up new events for long.
func (v *verifier) awaitFirstStatus() {
	select {
	case <-v.firstStatus:
		v.awaitEcho(func() bool { return v.heard.status })
	case <-time.After(echoTimeout / 2):
	case <-v.session.ctx.Done():
	}
}

// noteFirstStatus starts the clocks once the publisher's first status has its PUBACK.
func (v *verifier) noteFirstStatus() {
	select {
	case <-v.firstStatus:
		v.firstStatus, v.statusSince, v.oldestSince = nil, time.Now(), time.Now()
		v.probes.attempt(echoLate, maxProbeInterval)
	default:
	}
}

func (v *verifier) wait(added <-chan struct{}) {
	var tick <-chan time.Time
	if v.unanswered > 0 || v.hasOldest() {
		tick = time.After(echoLate)
	}
	select {
	case <-added:
	case <-v.echoes.Arrived():
	case <-v.ackArrived:
	case <-v.firstStatus:
	case <-tick:
	case <-v.session.ctx.Done():
	}
}

func (v *verifier) sendEvents(records []outbox.Record) {
	for _, r := range records {
		select {
		case v.window <- struct{}{}:
		case <-v.session.ctx.Done():
			return
		}
		acked := func() {
			v.outbox.Keep(r.Position)
			v.acknowledged.Store(uint64(r.Position))
			<-v.window
			wake.Up(v.ackArrived)
		}
		if v.session.send(outgoing{Message: v.prepareEvent(r), acked: acked}) != nil {
			return
		}
		v.sent = r.Position
	}
}

// prepareEvent returns an event's message, and notes that its echo is this gateway's own.
func (v *verifier) prepareEvent(r outbox.Record) Message {
	epoch, seq := eventNumber(r.Payload)
	v.highestSeq[epoch] = max(v.highestSeq[epoch], seq)
	return Message{Topic: v.topics.Event(r.Device), Payload: r.Payload}
}

func (v *verifier) takeEchoes() {
	for m, ok := v.echoes.Take(); ok; m, ok = v.echoes.Take() {
		if m.Topic == v.topics.Status() {
			v.heard.status = v.heard.status || string(m.Payload) == online
			continue
		}
		switch epoch, seq := eventNumber(m.Payload); {
		case epoch == "":
		case seq > v.highestSeq[epoch]:
			v.onForeignEvent(m)
		default:
			v.heard.anyEvent = true
			v.heard.oldestsTopic = v.heard.oldestsTopic || m.Topic == v.topics.Event(v.oldest.Device)
			if len(v.returned) < mqttclient.QueueSize {
				v.returned[hashEvent(m.Payload)] = true
			}
		}
	}
}

// removeReturned removes events from the outbox, in order, until one lacks its PUBACK or
// its echo.
func (v *verifier) removeReturned() {
	for {
		records, _ := v.outbox.Peek(outbox.Events, 0)
		if len(records) == 0 {
			v.setOldest(outbox.Record{})
			clear(v.returned)
			v.missing.events = false
			return
		}
		for _, r := range records {
			if uint64(r.Position) > v.acknowledged.Load() {
				v.setOldest(outbox.Record{})
				return
			}
			hash := hashEvent(r.Payload)
			if !v.returned[hash] {
				v.setOldest(r)
				return
			}
			delete(v.returned, hash)
			v.outbox.Ack(outbox.Events, r.Position)
			isUsualAfterAReconnect := r.Position <= v.inherited && !v.missing.events
			v.missing.events, v.repeats = false, backoff{}
			if v.isRepeated {
				v.resendEvents()
				if !isUsualAfterAReconnect {
					wake.Up(v.session.startOver)
				}
				return
			}
		}
	}
}

func (v *verifier) setOldest(r outbox.Record) {
	if r.Position != v.oldest.Position {
		v.oldest, v.oldestSince, v.isRepeated = r, time.Now(), false
	}
}

func (v *verifier) hasOldest() bool { return v.oldest.Position != 0 }

func (v *verifier) isOldestLate() bool {
	return v.hasOldest() && (v.oldest.Position <= v.inherited || time.Since(v.oldestSince) >= echoLate)
}

// resendIfHeard acts on the echoes that have come while others are missing. It reports
// whether it has repeated the oldest event, whose echo is then to be looked at.
func (v *verifier) resendIfHeard() (repeated bool) {
	h := v.heard
	v.heard = heard{}
	if h.status {
		wasDiscarded := v.missing.status || v.unanswered > 1
		v.missing.status, v.unanswered = false, 0
		if wasDiscarded {
			v.missing.events, v.repeats = false, backoff{}
			v.resendEvents()
			wake.Up(v.session.startOver)
			return false
		}
	}
	isDue := h.oldestsTopic || ((h.status || h.anyEvent) && v.repeats.isDue())
	if !isDue || !v.isOldestLate() || !v.hearsEvents {
		return false
	}
	v.repeats.attempt(minRepeatInterval, maxRepeatInterval)
	v.isRepeated = true
	clear(v.returned)
	v.sendProbe(v.prepareEvent(v.oldest), func() bool { return v.returned[hashEvent(v.oldest.Payload)] })
	v.heard.oldestsTopic = false // or an echo that was on its way would cause another repeat
	return true
}

// resendEvents starts again at the oldest event. Those behind it that came back are sent
// again too, so that a subscriber's last event for each alarm is the newest.
func (v *verifier) resendEvents() {
	// A PUBACK from before must not count for an event that is sent again.
	for range eventWindow {
		select {
		case v.window <- struct{}{}:
		case <-v.session.ctx.Done():
			return
		}
	}
	v.window, v.sent, v.inherited = make(chan struct{}, eventWindow), 0, 0
	v.acknowledged.Store(0)
	v.setOldest(outbox.Record{})
	clear(v.returned)
}

func (v *verifier) isProbeDue(eventsWait bool) bool {
	if v.firstStatus != nil { // the status must not say online before the publisher does
		return false
	}
	if v.unanswered == 0 && !v.isOldestLate() {
		v.probes = backoff{}
		return false
	}
	return v.probes.isDue() || (eventsWait && time.Since(v.probes.last) >= echoLate)
}

func (v *verifier) probe() {
	v.subscribe()
	if v.hearsStatus {
		v.sendProbe(Message{Topic: v.topics.Status(), Payload: []byte(online)}, func() bool { return v.heard.status })
		if v.unanswered == 0 {
			v.statusSince = time.Now()
		}
		v.unanswered++
	}
	v.probes.attempt(echoLate, maxProbeInterval)
}

// sendProbe sends a message, and gives it a moment to come back.
func (v *verifier) sendProbe(m Message, hasReturned func() bool) {
	acked := make(chan struct{})
	_ = v.session.send(outgoing{Message: m, acked: func() { close(acked) }})
	select {
	case <-acked:
		v.awaitEcho(hasReturned)
	case <-v.session.ctx.Done():
	}
}

func (v *verifier) awaitEcho(hasReturned func() bool) {
	timeout := time.After(echoWait)
	for v.takeEchoes(); !hasReturned(); v.takeEchoes() {
		select {
		case <-v.echoes.Arrived():
		case <-timeout:
			return
		case <-v.session.ctx.Done():
			return
		}
	}
}

// report raises or clears the fault.
func (v *verifier) report() {
	if v.firstStatus != nil {
		return
	}
	v.missing.status = v.missing.status || (v.unanswered > 0 && time.Since(v.statusSince) >= echoTimeout)
	v.missing.events = v.missing.events || (v.hasOldest() && time.Since(v.oldestSince) >= echoTimeout)
	v.session.isVerified.Store(v.unanswered == 0 && !v.isOldestLate())
	topic := v.topics.Status()
	switch {
	case v.missing.status:
	case v.missing.events:
		topic = v.topics.Event(cmp.Or(v.oldest.Device, mapping.Name("+")))
	default:
		v.faults.Clear(fault.MQTTDeliveryUnverified)
		return
	}
	v.faults.Raise(fault.MQTTDeliveryUnverified.New(fault.String("topic", string(topic))))
}
