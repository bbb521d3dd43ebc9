package scan

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"acgate/mapping"
	"acgate/mapping/profiles"
	"acgate/mapping/testkit"
	"acgate/southbound/daikin"
	"acgate/southbound/link"
	"acgate/southbound/simulator"
	"acgate/southbound/ydt1363"
)

type dialects map[byte]mapping.ProfileName

var scattered = dialects{1: "hf3", 37: "hf3-extended", 100: "haiwu-hfim4", 101: "precision", 254: "daikin-ydt"}

var sharingAVersion = dialects{2: "precision", 3: "emerson-datamate3000", 4: "ydt1363", 5: "ydt1363-float"}

// A scanTest is a bus to scan, on a fake clock.
type scanTest struct {
	*testing.T
	*simulator.Bus
	Options
	cable *simulator.Cable
}

func withBus(t *testing.T, baud int, units dialects, test func(s *scanTest)) {
	t.Helper()
	catalog, err := profiles.Load("")
	testkit.Must(t, err)
	synctest.Test(t, func(t *testing.T) {
		s := &scanTest{T: t, Bus: simulator.NewBus(link.Settings{Baud: baud})}
		s.Options = Options{
			Line: link.Settings{Port: "COM3"}, Bauds: UsualBauds(), Timeout: 500 * time.Millisecond, Catalog: catalog,
			Progress: func(Progress) {}, Log: slog.New(slog.DiscardHandler),
		}
		for address := range byte(ydt1363.LastAddress) {
			s.Addresses = append(s.Addresses, address+1)
			if name, ok := units[address+1]; ok {
				s.add(name, address+1)
			}
		}
		s.connect(s.Bus, baud)
		test(s)
	})
}

func (s *scanTest) connect(peer simulator.Peer, baud int) {
	s.cable = simulator.NewCable(peer, baud)
	s.Open = s.cable.Open
	s.Cleanup(s.cable.Close)
}

func (s *scanTest) add(name mapping.ProfileName, address byte) {
	profile, err := s.Catalog.Find(name)
	testkit.Must(s.T, err)
	s.Add(simulator.NewUnit(profile, address))
}

// finds checks that a scan gives just these units, and in time.
func (s *scanTest) finds(want dialects, within time.Duration) Result {
	s.Helper()
	start := time.Now()
	result, err := Run(s.Context(), s.Options)
	testkit.Must(s.T, err)
	got := dialects{}
	for _, u := range result.Units {
		got[u.Address] = u.Profile
	}
	if fmt.Sprint(got) != fmt.Sprint(want) || time.Since(start) > within {
		s.Fatalf("found %v in %v with doubts %v, want %v within %v", got, time.Since(start), result.Doubts, want, within)
	}
	return result
}

func (s *scanTest) fails() string {
	s.Helper()
	result, err := Run(s.Context(), s.Options)
	if err == nil {
		s.Fatalf("found %+v", result)
	}
	return err.Error()
}

func TestSweepSendsOnlyReads(t *testing.T) {
	t.Parallel()
	withBus(t, 9600, scattered, func(s *scanTest) {
		recording := s.Record()
		var last Progress
		s.Progress = func(p Progress) { last = p }
		result := s.finds(scattered, 24*time.Second)
		if result.Line.Baud != 9600 || result.Timeout != s.Timeout || result.Units[0].Nameplate.Model != "SIM" || len(result.Doubts) > 0 {
			s.Errorf("got %+v", result)
		}
		if want := (Progress{9600, Identifying, 5, 5, 5}); last != want {
			s.Errorf("the progress ended at %+v", last)
		}
		for _, e := range recording.Exchanges() {
			if e.Unit == nil {
				if e.Frame.CID2 != ydt1363.GetVersion && e.Frame.CID2 != analogValues && string(e.Request) != "\x02100\x030" {
					s.Errorf("sent %q to an empty address", e.Request)
				}
			} else if e.Frame.Info != "" || len(e.Unit.Writes()) > 0 {
				s.Errorf("sent %q", e.Request)
			}
		}
	})
}

// The delays take a slow reply across every phase of the requests that follow.
func TestDialectsThatShareAVersionAreToldApart(t *testing.T) {
	withBus(t, 9600, sharingAVersion, func(s *scanTest) { s.finds(sharingAVersion, 30*time.Second) })
}

func TestEachDeviceCodeOfAProfileIsTried(t *testing.T) {
	dir := t.TempDir()
	testkit.Must(t, os.WriteFile(filepath.Join(dir, "mine.yaml"), []byte("extends: hf3\ncid1: 66H"), 0o600))
	catalog, err := profiles.Load(dir)
	testkit.Must(t, err)
	withBus(t, 9600, dialects{1: "hf3"}, func(s *scanTest) {
		s.Catalog = catalog
		s.add("mine", 9)
		s.finds(dialects{1: "hf3", 9: "mine"}, time.Minute)
	})
}

func TestSlowUnitIsFoundWhateverItCollidesWith(t *testing.T) {
	t.Parallel()
	collisions := 0
	for delay := 20 * time.Millisecond; delay < 500*time.Millisecond; delay += 11 * time.Millisecond {
		withBus(t, 9600, scattered, func(s *scanTest) {
			recording := s.Record()
			s.Inject(simulator.Injection{Fault: simulator.Late, Address: 100, Delay: delay})
			result := s.finds(scattered, 31*time.Second)
			if got := result.Units[2].Delay; (got-delay).Abs() > time.Millisecond || result.Timeout < delay*3/2 {
				s.Errorf("a delay of %v was measured as %v, and gave a timeout of %v", delay, got, result.Timeout)
			}
			if slices.ContainsFunc(recording.Exchanges(), func(e simulator.Exchange) bool { return e.Collided }) {
				collisions++
			}
		})
	}
	if collisions < 10 {
		t.Errorf("only %d scans had a collision", collisions)
	}
}

func TestCrowdedBusesWithAnyDelays(t *testing.T) {
	t.Parallel()
	names := []mapping.ProfileName{"hf3", "hf3-extended", "haiwu-hfim4", "precision", "daikin-ydt"}
	for seed := range uint64(21) {
		random, units := rand.New(rand.NewPCG(seed, 0)), dialects{}
		span := []int{16, 40, 254}[seed%3]
		for range 14 {
			units[byte(1+random.IntN(span))] = names[random.IntN(len(names))]
		}
		withBus(t, 9600, units, func(s *scanTest) {
			s.Addresses = s.Addresses[:span]
			for _, address := range s.Addresses {
				s.Inject(simulator.Injection{Fault: simulator.Late, Address: address, Delay: time.Duration(1+random.IntN(495)) * time.Millisecond})
			}
			s.finds(units, 2*time.Minute)
		})
	}
}

func TestUnitSlowerThanTheTimeoutIsNeverMistaken(t *testing.T) {
	t.Parallel()
	units := dialects{1: "precision", 5: "hf3", 6: "hf3-extended"}
	for delay := 520 * time.Millisecond; delay < 1900*time.Millisecond; delay += 74 * time.Millisecond {
		withBus(t, 9600, units, func(s *scanTest) {
			s.Addresses = s.Addresses[:40]
			s.Inject(simulator.Injection{Fault: simulator.Late, Address: 5, Delay: delay})
			result, err := Run(s.Context(), s.Options)
			testkit.Must(s.T, err)
			for _, u := range result.Units {
				if u.Profile != units[u.Address] || u.Address == 5 && result.Timeout < delay {
					s.Errorf("with a delay of %v, found %+v and a timeout of %v", delay, u, result.Timeout)
				}
			}
			s.Timeout = 2 * time.Second
			s.finds(units, time.Minute)
		})
	}
}

func TestFaultsDoNotHideUnits(t *testing.T) {
	t.Parallel()
	for _, in := range []simulator.Injection{
		{Fault: simulator.Echo}, {Fault: simulator.NoiseBefore}, {Fault: simulator.NoiseAfter}, {Fault: simulator.Pieces},
		{Fault: simulator.FlippedBit, Times: 4}, {Fault: simulator.LostFirstByte, Times: 4}, {Fault: simulator.Babble, Rate: 0.02},
	} {
		t.Run(string(in.Fault), func(t *testing.T) {
			t.Parallel()
			withBus(t, 9600, scattered, func(s *scanTest) {
				s.Inject(in)
				s.finds(scattered, 90*time.Second)
			})
		})
	}
}

// A floatingLine has no bias, so a stray byte follows each request.
type floatingLine struct{ simulator.Peer }

func (f floatingLine) Serve(ctx context.Context, port link.Port) error {
	return f.Peer.Serve(ctx, floatingPort{port})
}

type floatingPort struct{ link.Port }

func (p floatingPort) Read(dst []byte) (int, error) {
	n, err := p.Port.Read(dst)
	if n > 0 {
		_ = simulator.Send(p.Port, []byte{0}, 0)
	}
	return n, err
}

func TestStrayByteAfterEachRequestCostsNoTime(t *testing.T) {
	t.Parallel()
	withBus(t, 9600, scattered, func(s *scanTest) {
		s.connect(floatingLine{s.Bus}, 9600)
		s.finds(scattered, 24*time.Second)
	})
}

func TestDoubtfulAddressesAreLeftOut(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		in   simulator.Injection
		want string
	}{
		{simulator.Injection{Fault: simulator.Twin}, "[{9 only garbage comes back; two units may share"},
		{simulator.Injection{Fault: simulator.Twin, Delay: 22 * time.Millisecond}, "[{9 two units have the same address"},
		{simulator.Injection{Fault: simulator.WrongAddress}, "[{9 the reply comes from another address, 10;"},
		{simulator.Injection{Fault: simulator.AddressZero}, "[{0 the reply comes from address 0"},
		{simulator.Injection{Fault: simulator.OtherEquipment}, "[{9 other equipment answers, with CID1 46H"},
		{simulator.Injection{Fault: simulator.DamagedRequests}, "[{9 requests arrive damaged"},
	} {
		withBus(t, 9600, dialects{2: "precision", 9: "hf3"}, func(s *scanTest) {
			c.in.Address = 9
			s.Inject(c.in)
			if got := fmt.Sprint(s.finds(dialects{2: "precision"}, time.Minute).Doubts); !strings.HasPrefix(got, c.want) {
				s.Errorf("%+v gave the doubts %s", c.in, got)
			}
		})
	}
}

func TestUnknownDialectIsListedWithoutAProfile(t *testing.T) {
	t.Parallel()
	others, err := profiles.Load("../../mapping/profiles/testdata/dialects")
	testkit.Must(t, err)
	acme, _ := others.Get("acme")
	withBus(t, 9600, nil, func(s *scanTest) {
		s.Add(simulator.NewUnit(acme, 3))
		if got := s.finds(dialects{3: ""}, time.Minute).Units[0].Version; got != acme.Version {
			s.Errorf("VER is %02XH", got)
		}
		s.Catalog = others
		s.finds(dialects{3: "acme"}, time.Minute)
	})
}

func TestOtherRatesAreTried(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		baud   int
		units  dialects
		within time.Duration
	}{
		{19200, dialects{200: "precision"}, time.Minute},
		{2400, dialects{2: "daikin-ydt", 200: "precision"}, 90 * time.Second},
		{1200, dialects{200: "precision"}, 4 * time.Minute},
	} {
		withBus(t, c.baud, c.units, func(s *scanTest) {
			if got := s.finds(c.units, c.within).Line.Baud; got != c.baud {
				s.Errorf("found them at %d baud, want %d", got, c.baud)
			}
		})
	}
}

func TestThoroughScanNeverCollides(t *testing.T) {
	t.Parallel()
	withBus(t, 9600, scattered, func(s *scanTest) {
		s.Thorough = true
		s.Inject(simulator.Injection{Fault: simulator.Late, Delay: 450 * time.Millisecond})
		s.Observe(func(e simulator.Exchange) {
			if e.Collided {
				s.Errorf("%q collided", e.Request)
			}
		})
		s.finds(scattered, 12*time.Minute)
	})
}

func TestSingle(t *testing.T) {
	t.Parallel()
	withBus(t, 2400, dialects{211: "haiwu-hfim4"}, func(s *scanTest) {
		s.Single = true
		s.finds(dialects{211: "haiwu-hfim4"}, 15*time.Second)
		s.add("hf3", 4)
		if got := s.fails(); !strings.Contains(got, "there is only one unit") {
			s.Errorf("got %s", got)
		}
	})
}

func TestDaikinBoardOnACable(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		board simulator.BoardOptions
		lines []uint8
	}{
		{simulator.BoardOptions{Baud: 9600, Units: 3}, []uint8{0, 1, 2}},
		{simulator.BoardOptions{Baud: 2400, Units: 2, Convention: daikin.WithoutSTX}, []uint8{0, 1}},
		{simulator.BoardOptions{Baud: 9600, Units: 1, Convention: daikin.WithoutSTX, NoticesNeedLogin: true}, nil},
	} {
		withBus(t, 9600, nil, func(s *scanTest) {
			board := simulator.NewBoard(c.board)
			s.connect(board, c.board.Baud)
			result := s.finds(nil, time.Minute)
			if b := result.Board; b.ID != string(simulator.BoardID) || !slices.Equal(b.Lines, c.lines) || result.Line.Baud != c.board.Baud {
				s.Errorf("%+v gave %+v at %d baud", c.board, b, result.Line.Baud)
			}
			if slices.ContainsFunc(board.Commands(), func(f daikin.Frame) bool { return f.Command != daikin.Identify }) {
				s.Errorf("sent %v", board.Commands())
			}
		})
	}
}

func TestEmptyScanSaysWhatItHeard(t *testing.T) {
	t.Parallel()
	var messages []string
	for _, fault := range []simulator.Fault{
		simulator.Silent, simulator.Echo, simulator.LostFirstByte, simulator.Babble, simulator.OtherMaster,
		simulator.WrongBaud, simulator.WrongAddress, simulator.AddressZero, simulator.OtherEquipment, simulator.DamagedRequests,
	} {
		withBus(t, 9600, dialects{1: "hf3"}, func(s *scanTest) {
			s.Inject(simulator.Injection{Fault: fault})
			if fault == simulator.Echo {
				s.Inject(simulator.Injection{Fault: simulator.Silent})
			}
			if fault != simulator.Silent {
				s.Bauds = []int{9600}
			}
			messages = append(messages, fmt.Sprintf("== %s\n%s\n", fault, s.fails()))
		})
	}
	testkit.Golden(t, "nothing.golden", strings.Join(messages, ""))
}

func TestScanEndsWhenStoppedOrUnplugged(t *testing.T) {
	t.Parallel()
	withBus(t, 9600, scattered, func(s *scanTest) {
		ctx, cancel := context.WithTimeout(s.Context(), 3*time.Second)
		defer cancel()
		start := time.Now()
		if _, err := Run(ctx, s.Options); fmt.Sprint(err) != "the scan was interrupted" || time.Since(start) != 3*time.Second {
			s.Errorf("got %v after %v", err, time.Since(start))
		}
		time.AfterFunc(time.Second, s.cable.Unplug)
		if s.fails(); time.Since(start) != 4*time.Second {
			s.Errorf("it went on until %v", time.Since(start))
		}
	})
}
