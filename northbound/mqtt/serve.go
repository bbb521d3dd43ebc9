package mqtt

import (
	"context"
	"sync"

	"acgate/mapping/wake"
	"acgate/northbound/internal/mqttclient"
	"acgate/northbound/mqtt/outbox"
)

// serve does all the adapter's work on one connection, until it ends.
func (u *uplink) serve(conn *mqttclient.Conn) {
	u.connects.Add(1)
	if u.sizeLimits[conn.Broker()] == nil {
		u.sizeLimits[conn.Broker()] = &sizeLimit{faults: u.faults}
	}
	s := startSession(conn, &u.config, u.sizeLimits[conn.Broker()], &u.published)
	retained, isNewBroker := u.retainedStore.list(conn.Broker(), u.topics)
	p, guard := newPublisher(u, s, retained), newReplayGuard(u, s, retained)
	for _, filter := range u.topics.commandFilters() {
		guard.subscribe(filter)
	}
	p.watchAvailability()
	if isNewBroker && u.embedded == nil {
		p.findPointTopics()
	}
	deliverEvents := u.prepareEvents(s, p)
	drained := make(chan struct{})
	u.setSession(s, drained)

	var workers sync.WaitGroup
	workers.Go(guard.run)
	workers.Go(deliverEvents)
	workers.Go(func() { u.deliver(s, outbox.History) })
	workers.Go(func() {
		for u.runExtension(s) {
			guard.subscribeAgain()
			p.findPointTopics()
			p.startOver()
		}
	})
	p.run()
	close(drained)
	<-s.ctx.Done()
	u.setSession(nil, nil)
	workers.Wait()
	p.forgetCleared()
	if reason := s.sizeLimit.endSession(); reason != nil {
		conn.ExplainLoss(reason)
	}
}

func (u *uplink) setSession(s *Session, drained chan struct{}) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.session, u.drained = s, drained
}

// prepareEvents makes the subscriptions that the delivery of events needs, and returns the
// function that delivers them. The embedded broker never discards the gateway's messages.
func (u *uplink) prepareEvents(s *Session, p *publisher) (deliver func()) {
	if u.config.VerifyDelivery && u.embedded == nil {
		v := newVerifier(u, s, p.observe)
		v.subscribe()
		return v.run
	}
	s.isVerified.Store(true)
	_ = u.subscribeToStatus(s, func(Message) {}) // the adapter works without it
	return func() {
		if u.embedded == nil {
			u.releaseKeptEvents()
		}
		u.deliver(s, outbox.Events)
	}
}

// subscribeToStatus corrects a wrong status, and passes each message on to handle.
func (u *uplink) subscribeToStatus(s *Session, handle func(Message)) error {
	return s.Subscribe(u.topics.Status(), func(m Message) {
		// This is the last message or the will of another gateway with the same name, which may
		// have replaced any retained topic. It can also be the will of an earlier connection,
		// which comes late from another node of a cluster, so it does not prove a clash.
		if !m.Retained && string(m.Payload) == offline && !u.isStopping() {
			wake.Up(s.startOver)
		}
		handle(m)
	})
}

// runExtension runs the extension, if there is one, until the session ends or everything is
// to be published again. It reports whether the session goes on.
func (u *uplink) runExtension(s *Session) bool {
	ctx, cancel := context.WithCancel(s.ctx)
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	if u.extension != nil {
		running.Go(func() { u.extension(ctx, s) })
	}
	select {
	case <-s.startOver:
		return true
	case <-s.ctx.Done():
		return false
	}
}
