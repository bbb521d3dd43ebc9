package mqtt

import (
	"context"
	"sync/atomic"

	"acgate/mapping"
	"acgate/northbound/internal/mqttclient"
)

// A Message is one MQTT publish. One that was received is Retained only if the
// broker kept it from before the subscription.
type Message struct {
	Topic    Topic
	Payload  []byte
	Retained bool
}

// forClient converts a message. Message and Topic are released API, so they
// cannot be aliases of the client's types.
func (m Message) forClient() mqttclient.Message {
	return mqttclient.Message{Topic: mqttclient.Topic(m.Topic), Payload: m.Payload, Retained: m.Retained}
}

// An Extension shares the gateway's connection. It is run on its own goroutine
// for each session, and must return once ctx is done. It is stopped and run again
// on the same session if the broker turns out to have discarded messages, or if another
// client may have replaced them.
type Extension func(ctx context.Context, s *Session)

// ErrSubscriptionRefused means that the broker's rules forbid a subscription.
var ErrSubscriptionRefused = mqttclient.ErrSubscriptionRefused

// A Session is the adapter's use of one connection to a broker. Its methods are
// safe for concurrent use.
type Session struct {
	ctx          context.Context // done once the connection has ended
	conn         *mqttclient.Conn
	config       *Config
	subscribeQoS mqttclient.QoS

	outgoing  chan outgoing
	republish *mqttclient.Queue[[]mapping.Name]
	startOver chan struct{} // signalled when everything is to be published again
	sizeLimit *sizeLimit

	isOnline   chan struct{} // closed when the first status has its PUBACK
	isVerified atomic.Bool   // there is no reason to think that the broker discards messages
}

// startSession starts sending on a connection, and counts acknowledged messages in published.
func startSession(conn *mqttclient.Conn, config *Config, limit *sizeLimit, published *atomic.Uint64) *Session {
	s := &Session{
		ctx: conn.Context(), conn: conn, config: config, subscribeQoS: mqttclient.AtLeastOnce,
		outgoing: make(chan outgoing), republish: mqttclient.NewQueue[[]mapping.Name](),
		startOver: make(chan struct{}, 1), sizeLimit: limit, isOnline: make(chan struct{}),
	}
	if config.Listen != "" {
		// The pipe to the embedded broker loses nothing, and acknowledging on it could deadlock.
		s.subscribeQoS = mqttclient.AtMostOnce
	}
	go s.sendLoop(published)
	return s
}

// Subscribe has handle called with each message that matches the filter, in
// order. The handler must not block, because nothing else is received while it runs.
func (s *Session) Subscribe(filter Topic, handle func(Message)) error {
	return s.conn.Subscribe(mqttclient.Topic(filter), s.subscribeQoS, func(m mqttclient.Message) {
		handle(Message{Topic: Topic(m.Topic), Payload: m.Payload, Retained: m.Retained})
	})
}

// Unsubscribe ends a subscription.
func (s *Session) Unsubscribe(filter Topic) error {
	return s.conn.Unsubscribe(mqttclient.Topic(filter))
}

// Publish sends a message at QoS 1, in order, and keeps its payload. It waits
// while the link is busy, and fails only when the session is over.
func (s *Session) Publish(m Message) error { return s.send(outgoing{Message: m}) }

func (s *Session) send(m outgoing) error {
	select {
	case s.outgoing <- m:
		return nil
	case <-s.ctx.Done():
		return context.Cause(s.ctx)
	}
}

// Republish sends the status again, and the availability and state of the named
// devices. With no names, it does so for all devices. It never blocks.
func (s *Session) Republish(devices ...mapping.Name) { s.republish.Put(devices) }

// close publishes a last message and disconnects. If the broker does not acknowledge
// it before ctx ends, close aborts the connection, so that the broker publishes the will.
func (s *Session) close(ctx context.Context, last Message) {
	defer context.AfterFunc(ctx, s.conn.Abort)()
	acked := make(chan struct{})
	_ = s.send(outgoing{Message: last, final: true, acked: func() { close(acked) }})
	select {
	case <-acked:
		s.conn.Disconnect()
	case <-s.ctx.Done():
	}
}
