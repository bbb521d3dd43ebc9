package simulator

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"time"

	"acgate/mapping/moment"
	"acgate/southbound/link"
	"acgate/southbound/ydt1363"
)

// Turnaround is how long a unit takes from a request's end to its reply's start.
const Turnaround = 10 * time.Millisecond

// maxBacklog bounds the replies that wait for the wire, in chunks. Beyond it, a
// master that floods the line is not answered.
const maxBacklog = 1024

// A Bus is an RS-485 line with units on it. It is safe for concurrent use.
type Bus struct {
	mu          sync.Mutex
	units       []*Unit
	busyUntil   map[*Unit]time.Time
	medium      medium
	faults      []*activeInjection
	occurrences map[Fault]int
	observers   []func(Exchange)
	port        link.Port // the one being served, or nil

	serverBusyUntil time.Time // a shared serial server holds back requests until then
}

// NewBus returns a bus that runs at the speed of these line settings. Units on one address
// answer together, and collide.
func NewBus(line link.Settings, units ...*Unit) *Bus {
	b := &Bus{units: slices.Clone(units), busyUntil: map[*Unit]time.Time{}, occurrences: map[Fault]int{}}
	b.medium.charTime = line.CharTime()
	b.Seed(1)
	return b
}

// Seed seeds the random numbers that decide when faults occur, and the bytes of noise.
func (b *Bus) Seed(seed uint64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.medium.random = rand.New(rand.NewPCG(seed, 0))
}

// Add connects a unit, also while the bus is served.
func (b *Bus) Add(u *Unit) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.units = append(b.units, u)
}

// Serve answers the master on a port until ctx is done or the port fails. It
// serves one port at a time, and leaves it open.
func (b *Bus) Serve(ctx context.Context, port link.Port) error {
	b.attach(port)
	defer b.attach(nil)
	defer context.AfterFunc(ctx, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.wake()
	})()

	var splitter ydt1363.Splitter
	buffer := make([]byte, 256)
	for {
		arrived, replyEnd := b.advance(port)
		if ctx.Err() != nil {
			return nil
		}
		if err := deliver(port, arrived); err != nil {
			return err
		}
		n, err := port.Read(buffer)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			sleepExactly(port, replyEnd)
		} else if err != nil {
			return err
		}
		for _, c := range buffer[:n] {
			if piece := splitter.Push(c); piece != nil {
				b.receive(piece)
			}
		}
		// Bytes outside a frame have no end mark to wait for, but they still occupy the line.
		if _, inFrame := splitter.InFrame(); !inFrame {
			if rest := splitter.Flush(); len(rest) > 0 {
				b.receive(rest)
			}
		}
	}
}

func (b *Bus) attach(port link.Port) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.port, b.medium.chunks, b.medium.lastRequest = port, nil, interval{}
	b.serverBusyUntil = time.Time{}
	clear(b.busyUntil)
}

// wake ends Serve's wait, so that it checks again what is due.
func (b *Bus) wake() {
	if b.port != nil {
		_ = b.port.SetReadDeadline(time.Now()) // a failed port wakes Serve by itself
	}
}

// advance returns what has reached the master by now, and sets the port's read
// deadline to when more is due. replyEnd is set if that is the end of a reply.
func (b *Bus) advance(port link.Port) (arrived []byte, replyEnd time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	next := b.runPeriodicFaults(now)
	arrived = b.medium.takeArrived(now)
	if chunks := b.medium.chunks; len(chunks) > 0 && (next.IsZero() || chunks[0].end.Before(next)) {
		next = chunks[0].end
		if chunks[0].last {
			replyEnd, next = next, next.Add(-timerSlack(port))
		}
	}
	_ = port.SetReadDeadline(next) // the Read reports a failed port
	return arrived, replyEnd
}

// receive takes a piece of what the master sent.
func (b *Bus) receive(piece []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.medium.chunks) >= maxBacklog {
		return
	}
	now := time.Now()
	if b.receiveThroughSharedServer(now, piece) {
		return
	}
	onLine, intact := b.medium.addRequest(now, len(piece))
	exchange := Exchange{Time: now, Request: piece, Collided: !intact}
	request, _ := ydt1363.Parse(piece)
	isEcho := func(in Injection) bool {
		return in.Fault == Echo && (in.Address == 0 || in.Address == request.Address)
	}
	if b.triggerFaults(request, isEcho).has(Echo) {
		exchange.Faults = []Fault{Echo}
		b.medium.insert(chunk{interval: onLine, bytes: either(intact, piece, noise(b.medium.random, len(piece)))})
	}
	b.handle(exchange, onLine.end)
}

// handle offers a request to each unit, and notifies the observers.
func (b *Bus) handle(exchange Exchange, requestEnd time.Time) {
	request, err := ydt1363.Parse(exchange.Request)
	frameError := ydt1363.OK
	switch {
	case errors.Is(err, ydt1363.ErrChecksum):
		frameError = ydt1363.BadChecksum
	case err != nil:
		frameError = ydt1363.BadFormat
	case request.WrongLengthChecksum:
		frameError = ydt1363.BadLengthChecksum
	}
	exchange.Frame = request

	received := false
	for _, u := range b.units {
		if !exchange.Collided && u.receives(request) {
			received = true
			b.notifyObservers(b.serveUnit(u, exchange, frameError, requestEnd))
		}
	}
	if !received {
		b.notifyObservers(exchange)
	}
}

func (b *Bus) serveUnit(u *Unit, exchange Exchange, frameError ydt1363.ReturnCode, requestEnd time.Time) Exchange {
	request := exchange.Frame
	faults := b.triggerUnitFaults(u, request)
	exchange.Unit = u
	exchange.Faults = slices.Concat(exchange.Faults, slices.Sorted(maps.Keys(faults)))
	if faults.has(Replaced) {
		u.Replace(faults[Replaced].Profile)
	}
	if faults.has(Reboot) {
		u.reboot(faults[Reboot].Delay)
	}
	ignoresVersion := faults.has(StrictVersion) && request.Version != u.version(faults)
	if faults.has(Reboot) || faults.has(Silent) || ignoresVersion || b.isDeaf(u, exchange, requestEnd, faults) {
		return exchange
	}
	if faults.has(Refuse) {
		frameError = ydt1363.UnknownCommand
	}
	if faults.has(DamagedRequests) || faults.has(WrongBaud) || faults.has(OtherEquipment) {
		frameError = ydt1363.BadChecksum // the unit does nothing
	}
	reply := u.answerWithDepartures(request, frameError, writeBehaviour{ignore: faults.has(IgnoredWrite), delay: faults[SlowWrite].Delay}, faults)
	unansweredBroadcast := request.Address == ydt1363.BroadcastAddress && request.CID2 != ydt1363.GetAddress
	if faults.has(LostAck) || unansweredBroadcast {
		return exchange
	}
	exchange.Held, exchange.Reply = reply.held, b.corrupt(reply.Frame, faults)

	// A unit does one thing at a time, so a late reply comes ahead of the next.
	start := moment.Latest(requestEnd, b.busyUntil[u]).Add(either(faults.has(Late), faults[Late].Delay, Turnaround))
	if faults.has(WholeFrames) {
		exchange.ReplyEnd = b.medium.transmitInChunks(start, exchange.Reply, len(exchange.Reply))
	} else {
		exchange.ReplyEnd = b.transmit(start, exchange.Reply, faults[Pieces].Delay)
	}
	b.busyUntil[u] = exchange.ReplyEnd
	if faults.has(Twin) {
		b.medium.transmit(start.Add(faults[Twin].Delay), reply.Append(nil))
	}
	return exchange
}

// transmit sends a reply, in three pieces if there is a pause between them.
func (b *Bus) transmit(start time.Time, reply []byte, pause time.Duration) (end time.Time) {
	for piece := range slices.Chunk(reply, either(pause > 0, len(reply)/3+1, len(reply))) {
		end = b.medium.transmit(start, piece)
		start = end.Add(pause)
	}
	return end
}
