package simulator

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"acgate/southbound/daikin"
)

// A simulated board has this id and password, unless its options say otherwise.
const (
	BoardID       daikin.ID = "0878793131"
	BoardPassword string    = "12345678"
)

// BoardOptions say how a board is set up.
type BoardOptions struct {
	ID       daikin.ID // "" for BoardID
	Password string    // "" for BoardPassword
	Units    int       // on the first lines
	Reports  bool      // turns every kind of report on, so behind a modem the board calls in
	Address  byte      // if not 0, it speaks only the E0H tunnel of the telecom protocol
	Baud     int       // of a cable; 0 for 9600

	Convention daikin.Convention
	// NoticesNeedLogin keeps it quiet on a cable until the master has logged in.
	NoticesNeedLogin bool
}

// A Board is a Daikin interface board. As a [Peer] it is on a cable; it can also
// be behind a [Modem], or behind a [Unit]'s tunnel. It is safe for concurrent use.
type Board struct {
	options BoardOptions

	mu        sync.Mutex
	lines     [daikin.Lines]*boardLine
	password  string
	settings  map[byte]string // by the middle character of their commands
	midnight  time.Time       // when the board's clock last read 00:00
	ram       map[uint16]byte
	loggedIn  bool
	causes    uint16 // the causes that have not been read yet
	commands  []daikin.Frame
	intercept Intercept
	faults    map[Fault]bool
}

// An Intercept may change, delay or drop the bytes of a board's reply.
type Intercept func(request daikin.Frame, reply []byte) []byte

// NewBoard returns a board with running units.
func NewBoard(o BoardOptions) *Board {
	o.ID, o.Password, o.Baud = cmp.Or(o.ID, BoardID), cmp.Or(o.Password, BoardPassword), cmp.Or(o.Baud, 9600)
	b := &Board{options: o, password: o.Password, midnight: time.Now(), ram: map[uint16]byte{}, faults: map[Fault]bool{}, settings: map[byte]string{
		'2': strings.Repeat("F", 30), '3': string(o.ID) + strings.Repeat("F", 16-len(o.ID)),
		'5': "0200", '8': "2", 'A': "10", 'B': "1", 'C': "00", 'D': "1", 'E': either(o.Reports, "3F", "00"),
	}}
	for n := range o.Units {
		b.lines[n] = newBoardLine(newMachine(daikin.UnitModel().Features, uint64(n)+uint64(crc32.ChecksumIEEE([]byte(o.ID)))))
	}
	return b
}

// Attach puts a unit of the telecom protocol on a line, and answers its tunnel.
func (b *Board) Attach(line int, u *Unit) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.lines[line] = newBoardLine(u.Machine)
	u.setTunnel(b.answerTunnel)
}

// Unit returns the air conditioner on a line that has one.
func (b *Board) Unit(line int) *Machine {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.lines[line].Machine
}

// SetLinkFault breaks or repairs the wires between the board and a line's unit. While they
// are broken, the board answers 400 with the last status that it heard.
func (b *Board) SetLinkFault(line int, broken bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	l := b.lines[line]
	l.lastHeard, l.broken = l.status(), broken
}

// Restart makes the board forget its login and the time, as a power cut does.
func (b *Board) Restart() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.loggedIn, b.midnight = false, time.Now()
}

// Intercept passes each reply through f; nil turns that off.
func (b *Board) Intercept(f Intercept) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.intercept = f
}

// maxCommands bounds [Board.Commands]. The oldest are dropped first.
const maxCommands = 4096

// Commands returns the latest commands that the board got.
func (b *Board) Commands() []daikin.Frame {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.commands)
}

// Notices returns what the board sends by itself on a cable.
func (b *Board) Notices() (raw []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	awaitsLogin := b.options.NoticesNeedLogin && !b.loggedIn
	if b.options.Address != 0 || awaitsLogin {
		return nil
	}
	for n, l := range b.lines {
		if l != nil && !l.broken {
			raw = b.appendNotice(raw, daikin.StatusNotice(uint8(n)), b.statusOf(l))
		}
	}
	return b.appendNotice(raw, daikin.CausesNotice, b.causesData())
}

// The bits that say why a board calls in. In setting E, the bits of the high byte turn each report on.
const (
	stateChanged  = 0x2000
	linkFailed    = 0x0800
	filterDue     = 0x0400
	malfunctioned = 0x0200
	line0Broken   = 0x0010
)

// collectCauses records what has happened to the units, and reports whether the
// board has a reason to call in.
func (b *Board) collectCauses() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	enabled, _ := strconv.ParseUint(b.settings['E'], 16, 8) // it was checked when it was set
	for _, l := range b.lines {
		if l != nil {
			b.causes |= l.takeNewCauses() & uint16(enabled<<8)
		}
	}
	return b.causes != 0
}

func (b *Board) causesData() string {
	causes := b.causes | either[uint16](b.faults[StuckCause], line0Broken, 0)
	for n, l := range b.lines {
		if l != nil && l.broken {
			causes |= line0Broken << n
		}
	}
	return fmt.Sprintf("%04X", causes)
}
