package broker

import (
	"bytes"
	"cmp"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	mochi "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"acgate/mapping/fault"
)

// A clientConn is the connection that the library is given. Together with the hooks below,
// it works around three faults that would delay or reorder a subscriber's events:
//
//   - The library writes to a client while holding a lock that publishers need,
//     so one stalled subscriber would stop the broker.
//   - It sends a resumed session's messages sorted by whole seconds, and lets
//     new ones overtake them.
//   - It reads nothing until it has sent them all. If that takes longer than the keepalive,
//     the client is dropped with none of them acknowledged, at each attempt.
type clientConn struct {
	net.Conn
	resent     chan struct{} // closed once the session's old messages have been sent
	released   chan struct{} // closed once the library no longer uses the connection
	markResent func()

	*session

	// Only the reading goroutine uses these.
	requestID      uint16 // the packet id of the request that is being handled
	requestFilters int    // how many filters that request has, if it is a SUBSCRIBE

	holdsOrderingLock atomic.Bool

	// unflushedAllowance is how many more packets may be buffered without a wait for the socket.
	// It is above 0 only while a resumed session's old messages are being sent.
	unflushedAllowance atomic.Int64

	flushMu sync.Mutex
	mu      sync.Mutex
	unsent  net.Buffers
}

// maxRepliesDuringResend limits the replies that wait behind a resumed session's old messages.
// Past it, the client's next request is not read until they are sent.
const maxRepliesDuringResend = 256

// A session is what a client's next connection inherits, beside the library's own state.
type session struct {
	messageCount atomic.Int64    // orders the messages to the client
	unreleased   map[uint16]bool // the ids of its QoS 2 publishes that await PUBREL; only the reading goroutine uses it
}

func newClientConn(conn net.Conn) *clientConn {
	c := &clientConn{Conn: conn, resent: make(chan struct{}), released: make(chan struct{}), session: &session{unreleased: map[uint16]bool{}}}
	c.markResent = sync.OnceFunc(func() { close(c.resent) })
	return c
}

func connOf(client *mochi.Client) *clientConn {
	c, _ := client.Net.Conn.(*clientConn) // mochiServer.serve passes no other type
	return c
}

func (c *clientConn) release() {
	c.markResent()
	close(c.released)
}

func (c *clientConn) isReleased() bool {
	select {
	case <-c.released:
		return true
	default:
		return false
	}
}

// Write only buffers the data. [mochiServer.OnPacketSent] sends it, after the library has
// released its lock.
func (c *clientConn) Write(data []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unsent = append(c.unsent, slices.Clone(data))
	return len(data), nil
}

// OnPacketSent does the writing, on a goroutine that serves this client alone.
func (s *mochiServer) OnPacketSent(client *mochi.Client, pk packets.Packet, _ []byte) {
	c := connOf(client)
	if c.unflushedAllowance.Add(-1) < 0 {
		c.flush()
	}
	if pk.FixedHeader.Type == packets.Suback { // the retained messages are next
		s.lockOrdering(c)
	}
}

func (c *clientConn) flush() {
	c.flushMu.Lock()
	defer c.flushMu.Unlock()
	c.mu.Lock()
	data := c.unsent
	c.unsent = nil
	c.mu.Unlock()
	if len(data) == 0 {
		return
	}
	if _, err := data.WriteTo(c.Conn); err != nil {
		closeNow(c.Conn)
	}
}

// OnQosPublish puts a message's number in the field that the library sorts by. It forgets a
// message that the client cannot take, because that would never be acknowledged.
func (s *mochiServer) OnQosPublish(client *mochi.Client, pk packets.Packet, _ int64, _ int) {
	switch {
	case !isFirstDelivery(pk):
	case isTooLargeFor(client, pk):
		client.State.Inflight.Delete(pk.PacketID)
	default:
		pk.Created = connOf(client).messageCount.Add(1)
		client.State.Inflight.Set(pk)
		if client.State.Inflight.Len() >= maxPendingMessages { // the library drops the next ones without calling a hook
			s.reportFullQueue(client)
		}
	}
}

// OnPublishDropped is called when a connected client has not read its earlier messages.
func (s *mochiServer) OnPublishDropped(client *mochi.Client, _ packets.Packet) {
	s.reportFullQueue(client)
}

func (s *mochiServer) reportFullQueue(client *mochi.Client) {
	s.broker.faults.Raise(fault.EmbeddedQueueFull.New(fault.String("client_id", client.ID), fault.Int("limit", maxPendingMessages)))
}

// isTooLargeFor reports whether a message exceeds the Maximum Packet Size of an MQTT 5 client.
func isTooLargeFor(client *mochi.Client, pk packets.Packet) bool {
	limit := client.Properties.Props.MaximumPacketSize
	if limit == 0 || pk.FixedHeader.Type != packets.Publish {
		return false
	}
	pk.ProtocolVersion, pk.Mods = client.Properties.ProtocolVersion, packets.Mods{MaxSize: limit, AllowResponseInfo: true}
	var encoded bytes.Buffer
	return pk.PublishEncode(&encoded) == nil && uint32(encoded.Len()) > limit
}

func isFirstDelivery(pk packets.Packet) bool {
	return pk.FixedHeader.Type == packets.Publish && !pk.FixedHeader.Dup
}

// inheritSession takes over the session of a client's earlier connection. It renumbers the
// waiting messages from 1, because the library compares only 16 bits. It drops those that are
// too large for the new connection, because the library would close it at the first of them.
func inheritSession(client, old *mochi.Client) {
	c, waiting := connOf(client), old.State.Inflight.GetAll(false)
	slices.SortFunc(waiting, func(a, b packets.Packet) int { return cmp.Compare(a.Created, b.Created) })
	c.session = connOf(old).session
	c.messageCount.Store(int64(len(waiting)))
	if len(waiting) > 0 {
		c.unflushedAllowance.Store(int64(len(waiting) + maxRepliesDuringResend))
	}
	for i, pk := range waiting {
		if isTooLargeFor(client, pk) {
			old.State.Inflight.Delete(pk.PacketID)
			continue
		}
		pk.Created = int64(i + 1)
		old.State.Inflight.Set(pk)
	}
}

// OnSessionEstablished is called when the old messages have been buffered. Another goroutine
// sends them, so that the library can read their acknowledgements meanwhile.
func (s *mochiServer) OnSessionEstablished(client *mochi.Client, _ packets.Packet) {
	c := connOf(client)
	s.broker.running.Go(func() {
		c.flush()
		c.unflushedAllowance.Store(0)
		c.flush() // the replies that were buffered meanwhile
		c.markResent()
	})
}

// OnPacketEncode makes an acknowledgement match the request as the client sent it. It also
// delays a new message until the session's old messages have been sent.
func (s *mochiServer) OnPacketEncode(client *mochi.Client, pk packets.Packet) packets.Packet {
	c := connOf(client)
	c.restorePacketID(&pk)
	switch kind := pk.FixedHeader.Type; {
	case kind == packets.Suback:
		pk.ReasonCodes = pk.ReasonCodes[:c.requestFilters]
	case kind == packets.Connack:
		s.unlockOrdering(c)
	case isFirstDelivery(pk):
		<-c.resent
	}
	return pk
}
