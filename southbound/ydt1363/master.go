package ydt1363

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
	"acgate/mapping/moment"
	"acgate/southbound/link"
)

// Why an exchange gave no reply. If the request was sent, the unit is then
// left alone until [Master.ReadyAt].
var (
	ErrSilent       = fault.NoReply.Wrap(errors.New("no reply"))
	ErrDamaged      = fault.RepliesDamaged.Wrap(errors.New("the reply was damaged"))
	ErrNoise        = fault.RepliesDamaged.Wrap(errors.New("only noise came back"))
	ErrOtherAddress = errors.New("another address replied")
	ErrTwoReplies   = fault.DuplicateAddress.Wrap(errors.New("two replies came to one request"))
	ErrOtherMaster  = fault.OtherMaster.Wrap(errors.New("another master sent a request"))
	ErrLineBusy     = fault.LineBusy.Wrap(errors.New("the line never fell quiet"))

	errOtherClient = fault.OtherClient.Wrap(ErrTwoReplies)

	// ErrLate is added to ErrSilent when the unit has been heard after its timeout.
	ErrLate = fault.RepliesLate.Wrap(errors.New("it came after its timeout"))
	// ErrUnsent is added to one of the others when the request itself never went out.
	ErrUnsent = errors.New("the request was not sent")
)

// LongestInfo is the length of INFO in Haiwu's 51H reply, the longest documented.
const LongestInfo = 140

const (
	// suspectFor is how long a unit's replies get extra checks after a timeout or a stray frame.
	suspectFor = 30 * time.Second
	// otherMasterMemory is how long another master counts as present after its last request.
	otherMasterMemory = 10 * time.Minute
	// writeTimeout is how long a port may take to write a request before it counts as lost.
	writeTimeout = 2 * time.Second
)

// Timing holds the times that depend on a bus's speed and settings.
type Timing struct {
	CharTime time.Duration
	Timeout  time.Duration // from the request's last byte to the reply's first
	Gap      time.Duration // the silence before each request
	// WholeFrames means that a reply may be handed on only once all of it has crossed the wire.
	WholeFrames bool
	// Shared means that the link may also carry the replies to other clients' requests.
	Shared bool
}

// replyWait is how long after the end of a request its reply may begin.
func (t Timing) replyWait(r Request) time.Duration {
	if r.Timeout != 0 && r.Timeout < t.Timeout { // the caller cannot wait for longer
		return r.Timeout
	}
	return max(r.Timeout, t.Timeout) + t.bufferingDelay(r)
}

// bufferingDelay is how much later than on the wire the reply to a request may begin.
func (t Timing) bufferingDelay(r Request) time.Duration {
	if !t.WholeFrames {
		return 0
	}
	return t.wireTime(Overhead + r.ReplyChars)
}

func (t Timing) wireTime(chars int) time.Duration { return time.Duration(chars) * t.CharTime }

// longestPause is the longest silence inside a frame that is sent without a break.
func (t Timing) longestPause() time.Duration { return link.AdapterDelay(t.CharTime) }

// SilentCost returns how long a request to an empty address holds the bus.
func (t Timing) SilentCost() time.Duration {
	return t.Gap + t.wireTime(Overhead) + t.Timeout + t.bufferingDelay(Request{})
}

// A Request is a command for one unit.
type Request struct {
	Version, Address, CID2 byte
	Info                   string
	// CID1 is the device code. 0 stands for [AirConditioner].
	CID1 byte
	// ReplyChars is the longest INFO that the reply can have: 0 for a command
	// that is only acknowledged.
	ReplyChars int
	// Secret keeps INFO, and whatever may be its echo, out of traces and logs.
	Secret bool
	// Timeout replaces the bus's timeout, unless it is 0.
	Timeout time.Duration

	forwarded *Forwarded // nil unless it is another master's
}

func (r Request) frame() Frame {
	if r.forwarded != nil {
		return r.forwarded.Frame
	}
	return Frame{Version: r.Version, Address: r.Address, CID1: cmp.Or(r.CID1, AirConditioner), CID2: r.CID2, Info: r.Info}
}

func (r Request) versionRequest() Request {
	return Request{Version: r.Version, Address: r.Address, CID1: r.CID1, CID2: GetVersion, Timeout: r.Timeout}
}

// A peer is what the master remembers of one address.
type peer struct {
	device       *mapping.Device // for counters and traces; may be nil
	longestReply int             // in characters
	misses       int             // requests in a row with no usable reply
	asked        bool            // it has been sent a request since the bus was taken over

	guardUntil   time.Time // it is sent nothing until then
	suspectUntil time.Time // its replies get extra checks until then
	backlog      backlog
	gap          gapFinder
	delays       replyDelays
	cid1         byte // of its latest request

	droppedReplies   int // valid ones, since the start
	versionAskedAt   time.Time
	failedChecks     int       // confirmations in a row whose 4FH got no answer
	nextVersionCheck time.Time // its replies are not confirmed with 4FH until then

	replyOutstanding bool // a request timed out, and its reply may still come
	wasLate          bool // a reply has come late since the last one that came in time
	needsResync      bool // it must answer 4FH before it is sent another command
	hasOneUnit       bool // only one unit was seen to answer at this address

	forwarding forwardingState
}

// A Master runs exchanges on one bus, one at a time. It is not safe for
// concurrent use; closing the port ends an exchange.
//
// A reply does not name its command, so a late reply could be taken for the answer
// to the next request. After a timeout, the master takes three precautions:
//
//  1. Guard: for a while it sends that unit nothing, and drops what the unit sends.
//  2. Resync: it asks 4FH until no reading is outstanding. The empty reply to 4FH
//     cannot be confused with a reading.
//  3. While the unit is suspect, it waits after each reply to see that no second
//     one follows.
type Master struct {
	timing Timing
	tap    link.Tap
	port   link.Port
	peers  map[byte]*peer
	// equipment holds the peers that only another master asks, through [Master.Forward].
	equipment map[equipmentKey]*peer

	splitter       Splitter
	readBuffer     [256]byte
	lastRequest    []byte
	takenOverAt    time.Time
	lastByte       time.Time // when the line was last busy
	otherMaster    otherMaster
	unaskedReplyAt time.Time // the latest sign of another client
	droppedGarbage int       // bytes, since the start
	usuallyNoisy   bool      // stray bytes came with the last good reply too
	earlyReplies   int       // valid replies in a row that came faster than the baud rate allows
	noEcho         bool      // the last request was not echoed
	hideInput      bool      // the last request was secret
}

// otherMaster is what has been heard of another master on the bus.
type otherMaster struct {
	lastRequest time.Time
	repeated    bool      // more than one request was heard
	waitsUntil  time.Time // when it stops waiting for its reply; zero if it is not waiting
}

func (o *otherMaster) noteRequest(timeout time.Duration) {
	o.repeated = !o.lastRequest.IsZero()
	o.lastRequest, o.waitsUntil = time.Now(), time.Now().Add(timeout)
}

func (o *otherMaster) isWaiting() bool { return !o.waitsUntil.IsZero() }

func (o *otherMaster) stopWaiting() { o.waitsUntil = time.Time{} }

func (o *otherMaster) heardRecently() bool { return time.Since(o.lastRequest) < otherMasterMemory }

// NewMaster returns a master with no port yet.
func NewMaster(timing Timing, tap link.Tap) *Master {
	return &Master{timing: timing, tap: tap, peers: map[byte]*peer{}, equipment: map[equipmentKey]*peer{}}
}

// Attach makes the master use a newly opened port.
func (m *Master) Attach(port link.Port) {
	m.port = port
	m.splitter.Flush()
}

// TakeOver is [Master.Attach] for a bus on which an earlier master's request may
// still be unanswered, for example after this gateway has restarted.
func (m *Master) TakeOver(port link.Port) {
	m.Attach(port)
	m.takenOverAt = time.Now()
	for _, p := range m.peers {
		p.asked = false
	}
	for _, p := range m.equipment {
		p.asked = false
	}
}

// Bind makes an address's frames and errors appear in a device's trace and counters.
func (m *Master) Bind(address byte, device *mapping.Device) { m.peer(address).device = device }

func (m *Master) peer(address byte) *peer {
	p := m.peers[address]
	if p == nil {
		p = newPeer()
		m.peers[address] = p
	}
	return p
}

func newPeer() *peer { return &peer{longestReply: Overhead + LongestInfo} }

// ReadyAt returns when the unit may be spoken to again. [Master.Exchange] waits
// until then, so a caller with other units to serve should serve them first.
func (m *Master) ReadyAt(address byte) time.Time { return m.peer(address).guardUntil }

// Misses returns how many requests in a row the unit has not answered usably.
func (m *Master) Misses(address byte) int { return m.peer(address).misses }

// IsSuspect reports whether the unit's next reply might answer another request,
// because of a recent timeout, a stray frame, another master or another client.
func (m *Master) IsSuspect(address byte) bool {
	return m.peer(address).isSuspect() || m.HasOtherMaster() || m.HasOtherClient()
}

// HasOtherMaster reports whether another master has recently been heard on the
// bus. A single request is not enough.
func (m *Master) HasOtherMaster() bool {
	return m.otherMaster.repeated && m.otherMaster.heardRecently()
}

// HeardOtherMasterWithin is [Master.HasOtherMaster] for a shorter time.
func (m *Master) HeardOtherMasterWithin(d time.Duration) bool {
	return m.otherMaster.repeated && time.Since(m.otherMaster.lastRequest) < d
}

// Wary is the former name of [Master.IsSuspect].
//
// Deprecated: Use [Master.IsSuspect].
func (m *Master) Wary(address byte) bool { return m.IsSuspect(address) }

// HasRival is the former name of [Master.HasOtherMaster].
//
// Deprecated: Use [Master.HasOtherMaster].
func (m *Master) HasRival() bool { return m.HasOtherMaster() }

// Suspect tells the master that the last reply made no sense for its request.
// It may have answered an older request, and the right reply may still come.
func (m *Master) Suspect(address byte) {
	p := m.peer(address)
	p.count(mapping.CauseMisfit)
	m.startGuard(p)
	p.needsResync = true
}

func (m *Master) startGuard(p *peer) {
	p.guardUntil = time.Now().Add(m.replyTime(p))
	p.markSuspect()
}

// replyTime returns the longest time from a request to the end of a reply that is not late.
func (m *Master) replyTime(p *peer) time.Duration {
	return m.timing.Timeout + m.timing.wireTime(p.longestReply)
}

// isSuspect reports whether a reply to an earlier request could still come.
func (p *peer) isSuspect() bool { return time.Now().Before(p.suspectUntil) }

func (p *peer) markSuspect() { p.suspectUntil = time.Now().Add(suspectFor) }

func (p *peer) count(cause mapping.Cause) {
	if p.device != nil {
		p.device.Counters.CountError(cause)
	}
}

// Exchange sends a request and returns its reply. If the unit refused, the
// error is its [ReturnCode] and the reply is returned too. An error that wraps
// [link.ErrLost] means that the port is gone.
func (m *Master) Exchange(r Request) (Frame, error) {
	p := m.peer(r.Address)
	p.longestReply = max(p.longestReply, Overhead+r.ReplyChars)
	delete(m.equipment, equipmentKey{r.Address, r.frame().CID1})
	m.noteFirstRequest(p)
	if r.isRead() {
		if err := m.testGap(p); err != nil {
			return Frame{}, unsent(err)
		}
	}
	m.learnVersionSupport(p, r)
	for r.CID2 != GetVersion && (p.needsResync || p.backlog.needsResync()) {
		_, err := m.exchange(p, r.versionRequest())
		if !isAnswer(err) {
			return Frame{}, unsent(err)
		}
	}
	return m.exchange(p, r)
}

func (m *Master) noteFirstRequest(p *peer) {
	if !p.asked && time.Since(m.takenOverAt) < m.replyTime(p) {
		// The previous master may have left a reading unanswered.
		p.backlog.add(readingReply)
		p.needsResync = true
	}
	p.asked = true
}

// isAnswer reports whether an exchange that ended with err got a reply, even a refusal.
func isAnswer(err error) bool { return err == nil || errors.As(err, new(ReturnCode)) }

func unsent(err error) error {
	if errors.Is(err, ErrUnsent) {
		return err
	}
	return fmt.Errorf("%w: %w", ErrUnsent, err)
}

func (m *Master) exchange(p *peer, r Request) (Frame, error) {
	if err := m.awaitQuiet(p); err != nil {
		if !errors.Is(err, link.ErrLost) {
			p.misses++
		}
		return Frame{}, unsent(err)
	}
	if r.isAbandoned() {
		return Frame{}, unsent(ErrAbandoned)
	}
	extraPause := p.gap.extraPause(m.timing.Gap)
	reply, err := m.sendAndListen(p, r)
	if err != nil {
		m.startGuard(p)
		p.misses++
		p.replyOutstanding = !errors.Is(err, ErrDamaged)
		// A unit that ignores 4FH still gets its other commands.
		p.needsResync = r.CID2 != GetVersion
		p.delays.noteMiss(r)
		if (p.wasLate || p.delays.late[r.CID2]) && errors.Is(err, ErrSilent) {
			err = fault.RepliesLate.Wrap(fmt.Errorf("%w in time: %w", err, ErrLate))
		}
		p.gap.noteMiss(err, extraPause, m.timing.Gap)
		return Frame{}, err
	}
	p.misses, p.needsResync, p.wasLate = 0, false, false
	p.forwarding.answeredVersion = p.forwarding.answeredVersion || r.CID2 == GetVersion
	p.gap.noteReply(r, extraPause, m.lastByte)
	if reply.WrongLengthChecksum {
		p.count(mapping.CauseLengthChecksum)
	}
	if reply.LengthInBytes {
		p.count(mapping.CauseLengthInBytes)
	}
	if code := ReturnCode(reply.CID2); code != OK {
		p.count(mapping.CauseRefused)
		if code > BadCharacter { // it may be another master's request, and the reply may still come
			p.markSuspect()
		}
		return reply, code
	}
	return reply, nil
}

// Broadcast sends a command to every unit. None replies.
func (m *Master) Broadcast(r Request) error {
	r.Address = BroadcastAddress
	p := m.peer(r.Address)
	if err := m.awaitQuiet(p); err != nil {
		return unsent(err)
	}
	if r.isAbandoned() {
		return unsent(ErrAbandoned)
	}
	if err := m.send(p, r); err != nil {
		return err
	}
	// No reply shows when the units are done, so the next request waits a little longer.
	m.lastByte = m.lastByte.Add(m.timing.Timeout / 5)
	return nil
}

func (m *Master) send(p *peer, r Request) error {
	m.lastRequest = r.frame().Append(m.lastRequest[:0])
	if r.forwarded != nil {
		m.lastRequest = append(m.lastRequest[:0], r.forwarded.Raw...)
	}
	m.hideInput, p.cid1 = r.Secret, r.frame().CID1
	if r.CID2 == GetVersion {
		p.versionAskedAt = time.Now()
	}
	m.tap.Record(mapping.Out, p.device, Redact(m.lastRequest), nil)
	if p.device != nil {
		p.device.Counters.CountExchange()
	}

	start := time.Now()
	err := m.port.SetWriteDeadline(start.Add(m.timing.wireTime(len(m.lastRequest)) + writeTimeout))
	if err == nil {
		_, err = m.port.Write(m.lastRequest)
	}
	if err != nil {
		return fmt.Errorf("%w: writing: %w", link.ErrLost, err)
	}
	// Write returns when the driver has the bytes, before the wire has.
	m.lastByte = moment.Latest(time.Now(), start.Add(m.timing.wireTime(len(m.lastRequest))))
	return nil
}
