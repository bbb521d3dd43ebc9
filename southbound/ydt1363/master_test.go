package ydt1363

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"acgate/southbound/link"
)

const ms = time.Millisecond

var timing = Timing{CharTime: ms, Timeout: 500 * ms, Gap: 4 * ms}

// A fakeUnit is the other end of the wire. Each test scripts what it does.
type fakeUnit struct{ link.Port }

func (f fakeUnit) request() string {
	var s Splitter
	for c := make([]byte, 1); ; {
		if _, err := f.Read(c); err != nil {
			return ""
		}
		if piece := s.Push(c[0]); piece != nil {
			return string(piece)
		}
	}
}

func (f fakeUnit) send(after time.Duration, text string) {
	time.Sleep(after)
	_, _ = f.Write([]byte(text)) // the master may be gone
}

func frame(address, cid2 byte, info string) string {
	return string(Frame{Version: 0x21, Address: address, CID1: AirConditioner, CID2: cid2, Info: info}.Append(nil))
}

func read(cid2 byte) Request { return Request{Version: 0x21, Address: 1, CID2: cid2, ReplyChars: 4} }

func onWire(t *testing.T, act func(fakeUnit), test func(*testing.T, *Master)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		near, other := link.Pipe()
		done := make(chan struct{})
		go func() {
			defer close(done)
			act(fakeUnit{other})
		}()
		m := NewMaster(timing, link.Tap{})
		m.Attach(near)
		test(t, m)
		near.Close()
		<-done
	})
}

func TestOneExchange(t *testing.T) {
	good := frame(1, 0, "AAAA")
	for name, c := range map[string]struct {
		act  func(f fakeUnit, request string)
		want error
	}{
		"plain":        {func(f fakeUnit, _ string) { f.send(30*ms, good) }, nil},
		"echo":         {func(f fakeUnit, r string) { f.send(0, r); f.send(30*ms, good) }, nil},
		"damaged echo": {func(f fakeUnit, r string) { f.send(0, r[:14]+"X"+r[15:]); f.send(200*ms, good) }, nil},
		"noise around": {func(f fakeUnit, _ string) { f.send(30*ms, "\x00\xff~\r"+good+"\n\x00") }, nil},
		"just in time": {func(f fakeUnit, _ string) { f.send(517*ms, good[:1]); f.send(20*ms, good[1:]) }, nil},
		"in pieces": {func(f fakeUnit, _ string) {
			f.send(400*ms, good[:5])
			f.send(450*ms, good[5:9])
			f.send(450*ms, good[9:])
		}, nil},
		"after a stranger's": {func(f fakeUnit, _ string) { f.send(30*ms, frame(2, 0, "BBBB")); f.send(100*ms, good) }, nil},
		"too late":           {func(f fakeUnit, _ string) { f.send(519*ms, good) }, ErrSilent},
		"only the echo":      {func(f fakeUnit, r string) { f.send(0, r) }, ErrSilent},
		"refused":            {func(f fakeUnit, _ string) { f.send(30*ms, frame(1, 4, "")) }, UnknownCommand},
		"flipped bit":        {func(f fakeUnit, _ string) { f.send(30*ms, strings.Replace(good, "AAAA", "AACA", 1)) }, ErrDamaged},
		"cut short":          {func(f fakeUnit, _ string) { f.send(30*ms, good[:19]) }, ErrDamaged},
		"lost first byte":    {func(f fakeUnit, _ string) { f.send(30*ms, good[1:]) }, ErrNoise},
		"another address":    {func(f fakeUnit, _ string) { f.send(30*ms, frame(2, 0, "AAAA")) }, ErrOtherAddress},
		"two units":          {func(f fakeUnit, _ string) { f.send(30*ms, good); f.send(16*ms, frame(1, 0, "BBBB")) }, ErrTwoReplies},
		"another master":     {func(f fakeUnit, _ string) { f.send(20*ms, frame(1, 0x44, "")); f.send(30*ms, good) }, ErrOtherMaster},
		"unplugged":          {func(f fakeUnit, _ string) { f.Close() }, link.ErrLost},
		"endless frame": {func(f fakeUnit, _ string) {
			for range 100 {
				f.send(100*ms, "~0000")
			}
		}, ErrNoise},
	} {
		t.Run(name, func(t *testing.T) {
			onWire(t, func(f fakeUnit) { c.act(f, f.request()) }, func(t *testing.T, m *Master) {
				start := time.Now()
				reply, err := m.Exchange(read(0x43))
				if !errors.Is(err, c.want) || (err == nil) != (reply.Info == "AAAA") || time.Since(start) > 2*time.Second {
					t.Errorf("after %v: %+v, %v; want %v", time.Since(start), reply, err, c.want)
				}
			})
		})
	}
}

// A reply to 43H comes late, by any amount, and must never be taken for the reply to 44H.
func TestLateReplyIsNeverTakenForTheNext(t *testing.T) {
	for delay := 520 * ms; delay < 2*time.Second; delay += 7 * ms {
		var asked []string
		onWire(t, func(f fakeUnit) {
			f.request()
			late := make(chan struct{})
			go func() { f.send(delay, frame(1, 0, "4343")); close(late) }()
			for r := f.request(); r != ""; r = f.request() {
				asked = append(asked, r[7:9])
				f.send(30*ms, frame(1, 0, map[string]string{"44": "4444"}[r[7:9]]))
			}
			<-late
		}, func(t *testing.T, m *Master) {
			if _, err := m.Exchange(read(0x43)); !errors.Is(err, ErrSilent) {
				t.Fatalf("delay %v: %v", delay, err)
			}
			if guard := time.Until(m.ReadyAt(1)); guard < timing.Timeout+158*ms {
				t.Fatalf("the guard is %v", guard)
			}
			answered := 0
			for range 15 {
				reply, err := m.Exchange(read(0x44))
				if err == nil && reply.Info != "4444" {
					t.Fatalf("delay %v: 44H was answered by %q", delay, reply.Info)
				} else if err == nil {
					answered++
				}
			}
			if answered < 14 {
				t.Fatalf("delay %v cost %d exchanges", delay, 15-answered)
			}
		})
		if !slices.Equal(asked[:1], []string{"4F"}) {
			t.Fatalf("after the timeout came %v", asked)
		}
	}
}

// answerInOrder has a unit work through its requests one by one, each after its
// delay. A reading's INFO is its command twice.
func answerInOrder(f fakeUnit, outstanding []string, delays ...time.Duration) {
	requests := make(chan string, 64)
	for _, command := range outstanding {
		requests <- command
	}
	go func() {
		defer close(requests)
		for r := f.request(); r != ""; r = f.request() {
			requests <- r[7:9]
		}
	}()
	for command := range requests {
		delay := 60 * ms
		if len(delays) > 0 {
			delay, delays = delays[0], delays[1:]
		}
		f.send(delay, frame(1, 0, strings.ReplaceAll(command+command, "4F", "")))
	}
}

func wantOwnReplies(t *testing.T, m *Master, scene any) {
	var err error
	for i := range 20 {
		var reply Frame
		command := byte(0x42 + i%3)
		if reply, err = m.Exchange(read(command)); err == nil && reply.Info != fmt.Sprintf("%X%[1]X", command) {
			t.Fatalf("%v: %XH was answered by %q", scene, command, reply.Info)
		}
	}
	if err != nil {
		t.Fatalf("%v: it never got back in step: %v", scene, err)
	}
}

func TestUnitThatIsSeveralRepliesBehind(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		delays := []time.Duration{60 * ms}
		for range 6 {
			delays = append(delays, time.Duration(60+random.IntN(2)*random.IntN(3000))*ms)
		}
		onWire(t, func(f fakeUnit) { answerInOrder(f, nil, delays...) }, func(t *testing.T, m *Master) {
			if _, err := m.Exchange(Request{Address: 1, CID2: GetVersion}); err != nil {
				t.Fatal(err)
			}
			wantOwnReplies(t, m, delays)
		})
	}
}

func TestReplyToTheLastMasterIsNotTakenForOurs(t *testing.T) {
	for delay := ms; delay < timing.Timeout; delay += 10 * ms {
		onWire(t, func(f fakeUnit) { answerInOrder(f, []string{"47"}, delay) }, func(t *testing.T, m *Master) {
			m.TakeOver(m.port)
			wantOwnReplies(t, m, delay)
		})
	}
}

func TestReplyAfterACollisionWithAnotherMasterIsDropped(t *testing.T) {
	onWire(t, func(f fakeUnit) {
		f.send(0, frame(2, 0x42, ""))
		f.request()
		f.send(0, strings.Repeat("\xAA", Overhead))
		f.send(30*ms, frame(1, 0, "4444"))
	}, func(t *testing.T, m *Master) {
		if reply, err := m.Exchange(read(0x43)); !errors.Is(err, ErrOtherMaster) {
			t.Errorf("got %+v, %v", reply, err)
		}
	})
}

func TestSuddenEchoMayBeAnotherMasterAskingTheSame(t *testing.T) {
	onWire(t, func(f fakeUnit) {
		f.request()
		f.send(30*ms, frame(1, 0, "4343"))
		f.send(20*ms, f.request())
		f.send(30*ms, frame(1, 0, "4343"))
		f.send(30*ms, frame(1, 0, "4343"))
	}, func(t *testing.T, m *Master) {
		for _, want := range []error{nil, ErrTwoReplies} {
			if _, err := m.Exchange(read(0x43)); !errors.Is(err, want) {
				t.Errorf("got %v, want %v", err, want)
			}
		}
	})
}

func TestNothingIsSentIntoBabble(t *testing.T) {
	onWire(t, func(f fakeUnit) {
		for range 2000 {
			f.send(ms, "U")
		}
	}, func(t *testing.T, m *Master) {
		time.Sleep(10 * ms)
		if _, err := m.Exchange(read(0x42)); !errors.Is(err, ErrLineBusy) || !errors.Is(err, ErrUnsent) {
			t.Error(err)
		}
	})
}

func TestHealthyBusWaitsOnlyTheGap(t *testing.T) {
	onWire(t, func(f fakeUnit) {
		for f.request() != "" {
			f.send(50*ms, frame(1, 0, "AAAA"))
		}
	}, func(t *testing.T, m *Master) {
		var took time.Duration
		for range 3 { // the first looks out for a twin
			start := time.Now()
			if _, err := m.Exchange(read(0x42)); err != nil {
				t.Fatal(err)
			}
			took = time.Since(start)
		}
		if took != 50*ms+timing.Gap {
			t.Errorf("an exchange took %v", took)
		}
	})
}

// Behind a DTU, the second reply may arrive when the next request has been sent.
func TestSecondUnitThatAppearsBehindADTUIsNoticed(t *testing.T) {
	onWire(t, func(f fakeUnit) {
		f.request()
		f.send(60*ms, frame(1, 0, "AAAA"))
		f.request()
		f.send(60*ms, frame(1, 0, "AAAA"))
		f.send(10*ms, frame(1, 0, "BBBB"))
	}, func(t *testing.T, m *Master) {
		m.timing.WholeFrames = true
		for _, want := range []error{nil, ErrTwoReplies} {
			if _, err := m.Exchange(read(0x43)); !errors.Is(err, want) {
				t.Fatalf("got %v, want %v", err, want)
			}
		}
	})
}

// Another client's reply comes during a test of the gap, so each later reply is one request behind.
func TestGapTestOnASharedLinkLeavesNoReplyBehind(t *testing.T) {
	onWire(t, func(f fakeUnit) {
		const delay = 100 * ms
		f.request()
		f.send(30*ms, frame(1, 0, "CCCC"))
		owed := []string{"0043"}
		for {
			request, err := Parse([]byte(f.request()))
			if err != nil {
				return
			}
			if request.CID2 == GetVersion {
				f.send(delay, frame(1, 0, owed[0]))
				f.send(delay, frame(1, 0, ""))
				owed = nil
				continue
			}
			owed = append(owed, fmt.Sprintf("%04X", request.CID2))
			f.send(delay, frame(1, 0, owed[0]))
			owed = owed[1:]
		}
	}, func(t *testing.T, m *Master) {
		m.timing.Shared = true
		p := m.peer(1)
		p.backlog.answersVersion, p.gap.testRequest, p.gap.trials = true, read(0x43), []time.Duration{0}
		if reply, err := m.Exchange(read(0x44)); err == nil && reply.Info != "0044" {
			t.Errorf("44H got the reply %s", reply.Info)
		}
	})
}

// Another master's request with a vendor's command looks like a refusal with a vendor's code.
func TestUnitIsSuspectAfterAVendorsReturnCode(t *testing.T) {
	for code, want := range map[byte]bool{0xC2: true, byte(UnknownCommand): false} {
		onWire(t, func(f fakeUnit) {
			f.request()
			f.send(30*ms, frame(1, code, ""))
		}, func(t *testing.T, m *Master) {
			if _, err := m.Exchange(read(0x43)); !errors.Is(err, ReturnCode(code)) || m.IsSuspect(1) != want {
				t.Errorf("RTN %02XH gave %v; the unit is suspect: %t", code, err, m.IsSuspect(1))
			}
		})
	}
}
