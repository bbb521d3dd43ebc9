package broker

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	mochi "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"acgate/mapping/fault"
)

// The limits of the embedded broker. The library has none, or very wide ones.
const (
	maxPacketSize      = 128 << 10 // past it, the client is dropped
	maxPendingMessages = 8192      // messages for a slow client; past it, new ones are dropped
	maxSubscriptions   = 1024      // of one client; past it, they are refused
	maxRetainedBytes   = 8 << 20   // bytes retained by clients; past it, messages are passed on but not retained
	maxTopicLevels     = 32        // of a topic or a filter; each level costs the library a kilobyte of memory
	sessionLifetime    = 24 * time.Hour
	drainTime          = 100 * time.Millisecond
)

// A mochiServer runs the mochi library on the connections that the Broker accepts. It is
// also the library's hook.
type mochiServer struct {
	mochi.HookBase
	broker       *Broker
	mochi        *mochi.Server
	orderingLock chan struct{} // see lockOrdering

	mu            sync.Mutex
	retained      map[string]int // the bytes under each topic that a client retained
	retainedBytes int
}

func startMochiServer(b *Broker) (*mochiServer, error) {
	limits := mochi.NewDefaultServerCapabilities()
	limits.MaximumMessageExpiryInterval = 0 // or retained messages would vanish after a day
	limits.MaximumSessionExpiryInterval = uint32(sessionLifetime.Seconds())
	limits.MaximumPacketSize, limits.MaximumClientWritesPending, limits.MaximumInflight = maxPacketSize, maxPendingMessages, maxPendingMessages
	limits.TopicAliasMaximum = 16
	s := &mochiServer{broker: b, orderingLock: make(chan struct{}, 1), retained: map[string]int{}, mochi: mochi.New(&mochi.Options{
		Capabilities: limits, SysTopicResendInterval: 60,
		// The library would leave messages in its buffer if the last one is too large for the client.
		ClientNetWriteBufferSize: 1,
		Logger:                   slog.New(slog.DiscardHandler), // its lines hold whole packets, passwords included
	})}
	if err := s.mochi.AddHook(s, nil); err != nil {
		return nil, err
	}
	return s, s.mochi.Serve()
}

// serve returns when the connection ends. It returns an error only if the cause is worth a
// log line.
func (s *mochiServer) serve(conn net.Conn) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("it sent a malformed packet: %v", cause)
		}
	}()
	if secure, ok := conn.(*tls.Conn); ok {
		if err := secure.Handshake(); err != nil {
			return fmt.Errorf("TLS handshake: %w", err)
		}
	}
	c := newClientConn(conn)
	defer c.release()
	defer s.unlockOrdering(c)
	if err := s.mochi.EstablishConnection("acgate", c); errors.Is(err, packets.ErrPacketTooLarge) {
		return fmt.Errorf("it sent a packet of over %d kB", maxPacketSize>>10)
	}
	return nil
}

func (s *mochiServer) hasSubscriber(topic string) bool {
	subscribers := s.mochi.Topics.Subscribers(topic)
	return len(subscribers.Subscriptions)+len(subscribers.Shared) > 0
}

// drain gives the gateway's last messages time to reach the clients. The library does not
// expose its queues, so drain waits for a fixed time.
func (s *mochiServer) drain() {
	if s.mochi.Clients.Len() > 0 {
		time.Sleep(drainTime)
	}
}

func (s *mochiServer) close() { _ = s.mochi.Close() }

// ID implements [mochi.Hook].
func (s *mochiServer) ID() string { return "acgate" }

// Provides implements [mochi.Hook].
func (s *mochiServer) Provides(method byte) bool {
	return slices.Contains([]byte{
		mochi.OnConnect, mochi.OnConnectAuthenticate, mochi.OnACLCheck, mochi.OnPublish, mochi.OnClientExpired,
		mochi.OnPacketRead, mochi.OnPacketEncode, mochi.OnPacketSent, mochi.OnQosPublish, mochi.OnSessionEstablished,
		mochi.OnSessionEstablish, mochi.OnPacketProcessed, mochi.OnPublished, mochi.OnSubscribe, mochi.OnSubscribed, mochi.OnUnsubscribed,
		mochi.OnWill, mochi.OnRetainMessage, mochi.OnPublishDropped,
	}, method)
}

// OnConnect accepts a client, or sends it the reason for the refusal.
func (s *mochiServer) OnConnect(client *mochi.Client, pk packets.Packet) error {
	code, refusal := s.login(client, pk)
	if refusal == nil {
		return nil
	}
	s.broker.faults.Raise(refusal.With(fault.String("error", refusal.Error())))
	_ = s.mochi.SendConnack(client, code, false, nil)
	return refusal
}

func (s *mochiServer) login(client *mochi.Client, pk packets.Packet) (packets.Code, *fault.Fault) {
	b := s.broker
	if s.roleOf(client) == gateway {
		s.closePrevious(client)
		return packets.CodeSuccess, nil
	}
	r := b.config.roleFor(string(pk.Connect.Username), pk.Connect.Password)
	if r == unauthenticated {
		return packets.ErrBadUsernameOrPassword, clientFault(fault.EmbeddedLoginRefused, client.Net.Remote)
	}
	old, idInUse := s.mochi.Clients.Get(client.ID)
	if idInUse && !s.mayReplace(old, r, string(pk.Connect.Username)) {
		return packets.ErrClientIdentifierNotValid, clientFault(fault.EmbeddedClientIDTaken, client.Net.Remote)
	}
	s.closePrevious(client)
	if refusal := b.admit(connOf(client).Conn, r); refusal != nil {
		return packets.ErrServerUnavailable, refusal
	}
	// When an MQTT 5 client sets a Receive Maximum, the library reorders the messages above it,
	// then stops sending, and can deadlock. So the limit is removed, and TCP provides the flow
	// control.
	client.State.Inflight.ResetSendQuota(0)
	client.Properties.Props.ReceiveMaximum = 0
	// An alias lasts for one connection, but the library keeps a waiting message with its alias
	// in place of its topic. So no aliases are sent.
	client.Properties.Props.TopicAliasMaximum = 0
	// The library publishes a will with no check, and a subscriber disconnects when it gets a
	// topic with a wildcard.
	if topic := client.Properties.Will.TopicName; r == readOnly || isTooDeep(topic) || !mochi.IsValidFilter(topic, true) {
		client.Properties.Will = mochi.Will{}
	}
	// A retained will counts toward maxRetainedBytes, or a client could pass that limit with a
	// new will topic on each connection.
	if will := &client.Properties.Will; will.Retain {
		will.Retain = s.reserveRetained(will.TopicName, len(will.Payload))
	}
	s.expireSessions(client.ID)
	return packets.CodeSuccess, nil
}

// mayReplace reports whether a user may take over the session of an older client.
func (s *mochiServer) mayReplace(old *mochi.Client, r role, user string) bool {
	if s.roleOf(old) == gateway {
		return false
	}
	return r != readOnly || string(old.Properties.Username) == user
}

func (s *mochiServer) roleOf(client *mochi.Client) role { return s.broker.roleOf(connOf(client).Conn) }

// closePrevious closes a client's earlier connection, and waits until the library has
// cleaned up after it. A later clean-up could remove the new connection.
func (s *mochiServer) closePrevious(client *mochi.Client) {
	if old, ok := s.mochi.Clients.Get(client.ID); ok {
		s.broker.disconnect(connOf(old).Conn)
		<-connOf(old).released
	}
}

func isTooDeep(topic string) bool { return strings.Count(topic, "/") >= maxTopicLevels }

// OnClientExpired removes the subscriptions, which the library would leave behind.
func (s *mochiServer) OnClientExpired(client *mochi.Client) { s.mochi.UnsubscribeClient(client) }

// expireSessions keeps at most max_clients sessions of disconnected clients. Those that have
// been away longest are removed.
func (s *mochiServer) expireSessions(connectingID string) {
	var absent []*mochi.Client
	for _, client := range s.mochi.Clients.GetAll() {
		if client.Closed() && client.ID != connectingID {
			absent = append(absent, client)
		}
	}
	slices.SortFunc(absent, func(a, b *mochi.Client) int { return int(b.StopTime() - a.StopTime()) })
	for _, client := range absent[min(len(absent), s.broker.config.MaxClients):] {
		client.ClearInflights()
		s.mochi.UnsubscribeClient(client)
		s.mochi.Clients.Delete(client.ID)
	}
}

// OnConnectAuthenticate repeats the decision of OnConnect. The login is checked there
// because only that hook can send a specific reason code.
func (s *mochiServer) OnConnectAuthenticate(client *mochi.Client, _ packets.Packet) bool {
	return s.roleOf(client) != unauthenticated
}

// OnACLCheck is called for each publish, each subscription and each delivery.
func (s *mochiServer) OnACLCheck(client *mochi.Client, topic string, publishes bool) bool {
	if isTooDeep(topic) {
		return false
	}
	if publishes {
		r := s.roleOf(client)
		if r == readOnly {
			s.broker.faults.Raise(clientFault(fault.EmbeddedPublishRefused, client.Net.Remote))
		}
		return r >= readWrite
	}
	if client.State.Subscriptions.Len() < maxSubscriptions {
		return true
	}
	_, subscribed := s.mochi.Topics.Subscribers(topic).Subscriptions[client.ID]
	return subscribed
}

// OnPublish drops a repeat, limits what clients retain, and takes the ordering lock for the
// gateway's messages and for retained ones.
func (s *mochiServer) OnPublish(client *mochi.Client, pk packets.Packet) (packets.Packet, error) {
	if connOf(client).isRepeat(pk) {
		return pk, packets.CodeSuccessIgnore
	}
	isGateway := s.roleOf(client) == gateway
	if !isGateway && pk.FixedHeader.Retain {
		pk.FixedHeader.Retain = s.reserveRetained(pk.TopicName, len(pk.Payload))
	}
	if isGateway || pk.FixedHeader.Retain {
		s.lockOrdering(connOf(client))
	}
	return pk, nil
}

// reserveRetained counts a retained message toward maxRetainedBytes, and reports
// whether it fits.
func (s *mochiServer) reserveRetained(topic string, payload int) bool {
	const overhead = 1024 // the library's own, for each message
	s.mu.Lock()
	defer s.mu.Unlock()
	others, size := s.retainedBytes-s.retained[topic], overhead+len(topic)+payload
	switch {
	case payload == 0:
		s.retainedBytes = others
		delete(s.retained, topic)
	case others+size > maxRetainedBytes:
		s.broker.faults.Raise(fault.EmbeddedRetainedFull.New(fault.Int("limit_mb", maxRetainedBytes>>20)))
		return false
	default:
		s.retainedBytes, s.retained[topic] = others+size, size
	}
	return true
}
