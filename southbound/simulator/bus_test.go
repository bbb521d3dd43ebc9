package simulator

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"acgate/mapping"
	"acgate/mapping/profiles"
	"acgate/mapping/testkit"
	"acgate/southbound/ydt1363"
)

var (
	getVersion = profiles.Query{CID2: ydt1363.GetVersion}
	getAnalog  = profiles.Query{CID2: 0x42}
)

func TestExchangeTakesItsTimeOnTheWire(t *testing.T) {
	t.Parallel()
	withMaster(t, profile(t, "precision"), func(b testMaster) {
		start := time.Now()
		b.ask(getAnalog, ydt1363.OK)
		if took, want := time.Since(start), (18+10+78)*time.Millisecond; took != want {
			b.Errorf("it took %v, want %v", took, want)
		}
	})
}

// The transcript shows what a master receives under each fault, and when.
func TestFaultsOnTheWire(t *testing.T) {
	t.Parallel()
	var transcript strings.Builder
	for _, in := range []Injection{
		{Fault: Echo}, {Fault: NoiseBefore}, {Fault: NoiseAfter}, {Fault: FlippedBit}, {Fault: LostFirstByte}, {Fault: Pieces},
		{Fault: Late}, {Fault: WrongAddress}, {Fault: Twin}, {Fault: Twin, Delay: 25 * time.Millisecond},
		{Fault: Babble, Delay: 40 * time.Millisecond}, {Fault: Silent}, {Fault: Refuse},
	} {
		withMaster(t, profile(t, "precision"), func(b testMaster) {
			in.Times = 1
			b.Inject(in)
			time.Sleep(time.Millisecond)
			fmt.Fprintln(&transcript, in.Fault)
			start := time.Now()
			b.send(b.request(1, getVersion))
			for ms := range 1000 {
				if received := b.listen(time.Until(start.Add(time.Duration(ms)*time.Millisecond+time.Microsecond)), false); len(received) > 0 {
					fmt.Fprintf(&transcript, "%6d ms %+q\n", ms, received)
				}
			}
			b.ask(getVersion, ydt1363.OK)
			if n := b.Strikes(in.Fault); n != 1 {
				b.Errorf("%s occurred %d times, want once", in.Fault, n)
			}
		})
	}
	testkit.Golden(t, "faults.golden", transcript.String())
}

func TestLateReplyComesAheadOfTheNext(t *testing.T) {
	t.Parallel()
	withMaster(t, profile(t, "hf3"), func(b testMaster) {
		recording := b.Record()
		b.Inject(Injection{Fault: Late, Times: 1})
		for _, cid2 := range []byte{0x43, 0x44} {
			b.send(b.request(1, profiles.Query{CID2: cid2}))
			time.Sleep(520 * time.Millisecond)
		}
		sent := recording.Exchanges()
		if received := b.listen(time.Second, false); !bytes.Equal(received, slices.Concat(sent[0].Reply, sent[1].Reply)) {
			b.Errorf("heard %q", received)
		}
		testkit.Golden(b.T, "late.golden", recording.String())
	})
}

func TestRequestDuringAReplyGarblesBoth(t *testing.T) {
	t.Parallel()
	withMaster(t, profile(t, "precision"), func(b testMaster) {
		b.send(b.request(1, getAnalog))
		time.Sleep(50 * time.Millisecond)
		if reply, err := b.exchange(b.request(1, b.setQuery(mapping.Power, mapping.Bool(false)))); err == nil {
			b.Errorf("got %+v", reply)
		}
		if writes := b.unit.Writes(); len(writes) > 0 {
			b.Errorf("the unit heard %+v", writes)
		}
	})
}

func TestTwoUnitsOnOneAddressCollide(t *testing.T) {
	t.Parallel()
	withMaster(t, profile(t, "precision"), func(b testMaster) {
		b.Add(NewUnit(b.unit.Profile(), 1))
		b.send(b.request(1, getAnalog))
		if received := b.listen(time.Second, false); len(received) == 0 || bytes.ContainsRune(received, ydt1363.SOI) {
			b.Errorf("heard %q, want garbage", received)
		}
	})
}

func TestOtherMasterPollsByItself(t *testing.T) {
	t.Parallel()
	withMaster(t, profile(t, "precision"), func(b testMaster) {
		time.Sleep(time.Minute)
		remove := b.Inject(Injection{Fault: OtherMaster})
		for range 3 {
			request, requestErr := ydt1363.Parse(b.listen(time.Second, true))
			reply, replyErr := ydt1363.Parse(b.listen(time.Second, true))
			if requestErr != nil || replyErr != nil || request.CID2 < 0x40 || reply.Info == "" {
				b.Fatalf("heard %+v and %+v", request, reply)
			}
		}
		remove()
		if received := b.listen(time.Minute, false); len(received) > 0 {
			b.Errorf("heard %q after the fault was removed", received)
		}
	})
}

func TestBabbleFillsTheLine(t *testing.T) {
	t.Parallel()
	withMaster(t, profile(t, "precision"), func(b testMaster) {
		b.Inject(Injection{Fault: Babble})
		if received := b.listen(10*time.Second+time.Microsecond, false); len(received) != 10_000 {
			b.Errorf("heard %d characters in ten seconds", len(received))
		}
		b.Heal()
		b.listen(time.Second, false)
		b.ask(getAnalog, ydt1363.OK)
	})
}

func TestFaultsOfWrites(t *testing.T) {
	t.Parallel()
	old, wanted := mapping.Number(24), mapping.Number(21)
	for _, c := range []struct {
		fault         Fault
		acknowledged  bool
		atOnce, later mapping.Value
	}{
		{IgnoredWrite, true, old, old},
		{SlowWrite, true, old, wanted},
		{LostAck, false, wanted, wanted},
		{Silent, false, old, old},
	} {
		withMaster(t, profile(t, "precision"), func(b testMaster) {
			b.Inject(Injection{Fault: c.fault, Times: 1, Commands: either(c.fault == Silent, []byte{0x49}, nil)})
			b.want(mapping.Setpoint, old) // a read does not use the fault up
			if _, err := b.exchange(b.request(1, b.setQuery(mapping.Setpoint, wanted))); (err == nil) != c.acknowledged {
				b.Errorf("%s: the acknowledgement gave %v", c.fault, err)
			}
			b.want(mapping.Setpoint, c.atOnce)
			time.Sleep(3 * time.Second)
			b.want(mapping.Setpoint, c.later)
		})
	}
}

func TestRebootLosesTheClockAndKeepsTheSettings(t *testing.T) {
	t.Parallel()
	withMaster(t, profile(t, "hf3"), func(b testMaster) {
		b.write(mapping.Clock, mapping.Time(time.Date(2031, 5, 6, 12, 0, 0, 0, time.UTC)))
		b.write(mapping.Setpoint, mapping.Number(21))
		b.Inject(Injection{Fault: Reboot, Times: 1})
		for range 10 {
			if _, err := b.exchange(b.request(1, getVersion)); err == nil {
				b.Fatal("it answered while it rebooted")
			}
		}
		b.want(mapping.Setpoint, mapping.Number(21))
		if clock, _ := b.read(mapping.Clock).Time(); clock.Year() != 2000 {
			b.Errorf("the clock reads %v", clock)
		}
	})
}

func TestReplacedUnitRecordsTheOldDialectsWrite(t *testing.T) {
	t.Parallel()
	haiwu := profile(t, "haiwu-hfim4")
	withMaster(t, profile(t, "precision"), func(b testMaster) {
		setpoint := b.setQuery(mapping.Setpoint, mapping.Number(21))
		b.Inject(Injection{Fault: Replaced, Profile: haiwu})
		b.ask(setpoint, ydt1363.BadVersion)
		b.ask(setpoint, ydt1363.BadData)
		if w := b.unit.Writes(); len(w) != 1 || w[0].Profile != haiwu.Name || w[0].Point != "start_temperature" || !w[0].Refused {
			b.Errorf("the writes are %+v", w)
		}
	})
}

func TestRateIsSeededAndAffectsOnlyItsUnit(t *testing.T) {
	t.Parallel()
	misses := func(seed uint64) (pattern string) {
		withMaster(t, profile(t, "precision"), func(b testMaster) {
			b.Add(NewUnit(b.unit.Profile(), 2))
			b.Seed(seed)
			b.Inject(Injection{Fault: Silent, Address: 2, Rate: 0.25})
			for range 200 {
				b.ask(getVersion, ydt1363.OK)
				_, err := b.exchange(b.request(2, getVersion))
				pattern += either(err == nil, ".", "x")
			}
		})
		return pattern
	}
	first := misses(7)
	if n := strings.Count(first, "x"); n < 30 || n > 70 || misses(7) != first || misses(8) == first {
		t.Errorf("seed 7 gave %s", first)
	}
}

func FuzzBus(f *testing.F) {
	f.Add([]byte("~30016049A006860960FC57\r~300160CB0000\r~30FF6045E00210FD0A\r"), byte(0x49))
	catalog, err := profiles.Load("")
	testkit.Must(f, err)
	f.Fuzz(func(t *testing.T, raw []byte, cid2 byte) {
		for _, p := range catalog.All() {
			bus := NewBus(fastLine, NewUnit(p, 1))
			recording := bus.Record()
			bus.receive(ydt1363.Frame{Version: p.Version, Address: 1, CID1: 0x60, CID2: cid2, Info: string(raw)}.Append(nil))
			bus.receive(raw)
			if e := recording.Exchanges()[0]; e.Frame.Address == 1 {
				if _, err := ydt1363.Parse(e.Reply); err != nil {
					t.Errorf("%s answered %q with %q: %v", p.Name, e.Request, e.Reply, err)
				}
			}
		}
	})
}

func TestOtherMasterUsesTheUnitsCID1(t *testing.T) {
	t.Parallel()
	p := *profile(t, "precision")
	p.CID1 = 0x61
	withMaster(t, &p, func(b testMaster) {
		b.Inject(Injection{Fault: OtherMaster, Times: 1})
		request := b.listen(time.Second, true)
		if reply, err := ydt1363.Parse(b.listen(time.Second, true)); err != nil || reply.Info == "" {
			b.Errorf("%q got %+v, %v", request, reply, err)
		}
	})
}

func TestStrictVersionAnswersOnlyItsOwn(t *testing.T) {
	t.Parallel()
	eachProfile(t, func(b testMaster) {
		b.Inject(Injection{Fault: StrictVersion})
		p := b.unit.Profile()
		for _, version := range []byte{p.Version, 0x77} {
			request := ydt1363.Frame{Version: version, Address: 1, CID1: p.CID1, CID2: ydt1363.GetVersion}
			if _, err := b.exchange(request.Append(nil)); (err == nil) != (version == p.Version) {
				b.Errorf("VER %02XH got the error %v", version, err)
			}
		}
	})
}

func TestOlderVersionAcceptsOnlyTheLastVersion(t *testing.T) {
	t.Parallel()
	eachProfile(t, func(b testMaster) {
		b.Inject(Injection{Fault: OlderVersion})
		p := b.unit.Profile()
		versions, query := p.Versions(), p.Reads[0].Query
		for _, version := range append(p.Versions(), 0x77) {
			request := ydt1363.Frame{Version: version, Address: 1, CID1: p.CID1, CID2: query.CID2, Info: query.Info}
			want := either(version == versions[len(versions)-1], ydt1363.OK, ydt1363.BadVersion)
			if reply, err := b.exchange(request.Append(nil)); err != nil || reply.CID2 != byte(want) {
				b.Errorf("VER %02XH got %+v, %v, want RTN %02XH", version, reply, err, byte(want))
			}
		}
	})
}
