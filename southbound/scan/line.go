package scan

import (
	"bytes"
	"cmp"
	"errors"
	"os"
	"slices"
	"time"

	"acgate/mapping"
	"acgate/mapping/moment"
	"acgate/southbound/link"
	"acgate/southbound/ydt1363"
)

const (
	// usualVersion is the VER of the first probes. Most units answer 4FH and 50H whatever it is.
	usualVersion = 0x21
	// analogValues is the probe for firmware that ignores 4FH. A refusal is an answer too.
	analogValues = 0x42
	longestReply = ydt1363.Overhead + ydt1363.LongestInfo
)

// A lineActivity is what came back at one rate.
type lineActivity struct {
	echo           bool
	garbage        int // bytes
	endlessGarbage bool
	validReplies   bool
}

// A probeKind is a request that only asks whether a unit is there.
type probeKind struct{ version, command byte }

var (
	usualProbe  = probeKind{usualVersion, ydt1363.GetVersion}
	analogProbe = probeKind{usualVersion, analogValues}
)

func (k probeKind) frame(address, cid1 byte) []byte {
	return ydt1363.Frame{Version: k.version, Address: address, CID1: cid1, CID2: k.command}.Append(nil)
}

// probeTimes are when an address was probed: the ends of its first and last requests.
type probeTimes struct{ first, last time.Time }

// A line is an open port, and what has been asked and heard on it.
type line struct {
	port     link.Port
	baud     int
	charTime time.Duration
	timeout  time.Duration
	gap      time.Duration // 0 unless the user gave one
	tap      link.Tap
	progress func(Progress)

	onFirstGarbage func(piece []byte)

	splitter    ydt1363.Splitter
	lastByte    time.Time
	lastSent    time.Time
	replies     int          // valid ones
	unanswered  map[byte]int // how many more probes each address was sent than it has answered
	lastAsked   byte
	activity    lineActivity
	otherMaster bool
	usualNoise  int // bytes of noise that follow most requests, and so mean nothing
	asked       map[byte]probeTimes
	answers     map[byte]time.Time // when each address's latest reply began
	askedBefore map[byte]byte      // the address that had been asked last when each address first replied
	strangers   map[byte]error     // what is wrong with the valid replies that cannot be a unit's

	kind         probeKind          // the probe that is being tried
	kindOf       map[byte]probeKind // the probe that each address answered
	versionsSent [256]bool

	cid1s  []byte        // the device codes that the loaded profiles use
	cid1   byte          // the one that is being tried
	cid1Of map[byte]byte // the one that each address answered with
}

func newLine(port link.Port, settings link.Settings, o Options) *line {
	l := &line{
		port: port, baud: settings.Baud, charTime: settings.CharTime(), timeout: o.Timeout,
		tap: link.Tap{Log: o.Log}, progress: o.Progress, onFirstGarbage: o.warnOfHeartbeat,
		asked: map[byte]probeTimes{}, answers: map[byte]time.Time{},
		cid1s: o.Catalog.CID1s(), cid1Of: map[byte]byte{},
		unanswered: map[byte]int{}, askedBefore: map[byte]byte{}, strangers: map[byte]error{}, kindOf: map[byte]probeKind{},
	}
	if o.Gap != nil {
		l.gap = *o.Gap
	}
	return l
}

func (l *line) wireTime(chars int) time.Duration { return time.Duration(chars) * l.charTime }

// adapterDelay is how long a USB adapter may hold back what it has received.
func (l *line) adapterDelay() time.Duration { return link.AdapterDelay(l.charTime) }

func (l *line) report(stage Stage, done, total int) {
	l.progress(Progress{Baud: l.baud, Stage: stage, Done: done, Total: total, Heard: len(l.answers)})
}

func (l *line) answered(address byte) bool {
	_, ok := l.answers[address]
	return ok
}

// send writes a frame, and returns when its last byte will have left.
func (l *line) send(frame []byte) (sent time.Time, err error) {
	const writeTimeout = 2 * time.Second
	l.tap.Record(mapping.Out, nil, frame, nil)
	sent = time.Now().Add(l.wireTime(len(frame)))
	if err := l.port.SetWriteDeadline(sent.Add(writeTimeout)); err != nil {
		return sent, err
	}
	_, err = l.port.Write(frame)
	return sent, err
}

// read hands over what comes by the deadline, and reports whether anything did.
func (l *line) read(deadline time.Time, take func(byte)) (bool, error) {
	// A Read whose deadline has passed returns nothing, and a busy host may get here late.
	if soon := time.Now().Add(time.Millisecond); deadline.Before(soon) {
		deadline = soon
	}
	if err := l.port.SetReadDeadline(deadline); err != nil {
		return false, err
	}
	var buffer [256]byte
	n, err := l.port.Read(buffer[:])
	if n > 0 {
		l.lastByte = time.Now()
	}
	for _, c := range buffer[:n] {
		take(c)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = nil
	}
	return n > 0, err
}

// ask sends an address a probe, and returns when the request ends.
func (l *line) ask(address byte) (time.Time, error) {
	return l.askWith(address, cmp.Or(l.kindOf[address], l.kind))
}

func (l *line) askWith(address byte, kind probeKind) (time.Time, error) {
	if l.gap > 0 {
		if err := l.listen(moment.Latest(l.lastByte, l.lastSent).Add(l.gap), nil); err != nil {
			return time.Time{}, err
		}
	}
	sent, err := l.send(kind.frame(address, cmp.Or(l.cid1Of[address], l.cid1)))
	l.lastSent, l.lastAsked = sent, address
	l.unanswered[address]++
	times, known := l.asked[address]
	times.last = sent
	if !known {
		times.first = sent
	}
	l.asked[address] = times
	return sent, err
}

// listen reads replies until the deadline, or until done reports true. Done may be nil.
// It then goes on until the line is quiet, so that the next request collides with nothing.
func (l *line) listen(deadline time.Time, done func() bool) error {
	giveUp := time.Now().Add(max(time.Until(deadline), 0) + 3*l.timeout + l.wireTime(longestReply))
	overdueBytes := 0
	for {
		until := l.lastByte.Add(l.adapterDelay())
		if _, inFrame := l.splitter.InFrame(); inFrame {
			until = l.lastByte.Add(l.timeout)
		}
		if deadline.After(until) && (done == nil || !done()) {
			until = deadline
		}
		received, err := l.read(until, func(c byte) {
			if l.lastByte.After(giveUp) {
				overdueBytes++
			}
			l.push(c)
		})
		switch {
		case err != nil:
			return err
		case l.otherMaster:
			return ydt1363.ErrOtherMaster
		case overdueBytes > 2*longestReply:
			// The time alone proves nothing, since a host that has stalled reads a good reply late.
			return ydt1363.ErrLineBusy
		}
		if !received {
			break
		}
	}
	if rest := l.splitter.Flush(); len(rest) > 0 {
		l.take(rest)
	}
	return nil
}

func (l *line) push(c byte) {
	if piece := l.splitter.Push(c); piece != nil {
		l.take(piece)
	}
}

func (l *line) take(piece []byte) {
	f, err := ydt1363.Parse(piece)
	l.tap.Record(mapping.In, nil, ydt1363.Redact(piece), err)
	switch {
	case err != nil:
		if l.activity.garbage == 0 {
			l.onFirstGarbage(piece)
		}
		l.activity.garbage += len(piece)
	case l.isEcho(f, piece):
		l.activity.echo = true
	case ydt1363.IsRequest(f):
		l.otherMaster = true
	default:
		l.takeReply(f, l.lastByte.Add(-l.wireTime(len(piece))))
	}
}

func (l *line) takeReply(f ydt1363.Frame, began time.Time) {
	l.activity.validReplies = true
	l.replies++
	l.unanswered[f.Address]--
	switch {
	case !slices.Contains(l.cid1s, f.CID1):
		l.strangers[f.Address] = ydt1363.WrongSender(f, l.cid1)
	case f.Address < ydt1363.FirstAddress || f.Address > ydt1363.LastAddress:
		l.strangers[f.Address] = ydt1363.WrongSender(f, f.CID1)
	default:
		if _, known := l.kindOf[f.Address]; !known {
			l.kindOf[f.Address], l.askedBefore[f.Address] = l.kind, l.lastAsked
		}
		l.answers[f.Address], l.cid1Of[f.Address] = began, f.CID1
	}
}

func (l *line) isEcho(f ydt1363.Frame, piece []byte) bool {
	ours := f.CID2 == ydt1363.GetVersion || f.CID2 == ydt1363.GetAddress || f.CID2 == analogValues
	return ours && l.versionsSent[f.Version] && bytes.HasPrefix(probeKind{f.Version, f.CID2}.frame(f.Address, f.CID1), piece)
}
