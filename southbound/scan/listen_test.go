package scan

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"acgate/mapping"
	"acgate/mapping/profiles"
	"acgate/mapping/testkit"
	"acgate/southbound/link"
	"acgate/southbound/simulator"
)

// besideMaster runs a test on a bus whose units, from address 1, are polled by another master.
func besideMaster(t *testing.T, baud int, interval time.Duration, dialects []mapping.ProfileName, test func(*testing.T, *simulator.Bus, Options)) {
	catalog, err := profiles.Load("")
	testkit.Must(t, err)
	synctest.Test(t, func(t *testing.T) {
		bus := simulator.NewBus(link.Settings{Baud: baud})
		for i, name := range dialects {
			profile, _ := catalog.Get(name)
			bus.Add(simulator.NewUnit(profile, byte(i+1)))
		}
		cable := simulator.NewCable(bus, baud)
		defer cable.Close()
		ctx, stop := context.WithCancel(t.Context())
		var polling sync.WaitGroup
		defer polling.Wait()
		defer stop()
		polling.Go(func() { (&simulator.Master{Bus: bus, Interval: interval}).Run(ctx) })

		o := Options{
			Bauds: UsualBauds(), Timeout: 500 * time.Millisecond, Catalog: catalog,
			Open: cable.Open, Progress: func(Progress) {}, Log: slog.New(slog.DiscardHandler),
		}
		o.Line.SetDefaults()
		o.Line.Port = "/dev/sim"
		test(t, bus, o)
	})
}

func TestListenFindsTheRateTheAddressesAndTheDialects(t *testing.T) {
	dialects := []mapping.ProfileName{"hf3", "hf3-extended", "haiwu-hfim4", "precision", "daikin-ydt", "emerson-datamate3000", "ydt1363", "ydt1363-float"}
	for _, baud := range []int{9600, 19200, 2400} {
		besideMaster(t, baud, 10*time.Second, append(dialects, "precision"), func(t *testing.T, bus *simulator.Bus, o Options) {
			bus.Inject(simulator.Injection{Fault: simulator.Silent, Address: 9})
			recording := bus.Record()
			r, err := Listen(t.Context(), o, 3*time.Minute)
			testkit.Must(t, err)
			var found []mapping.ProfileName
			for _, u := range r.Units {
				found = append(found, u.Profile)
			}
			if r.Line.Baud != baud || !slices.Equal(found, dialects) || len(r.Doubts) != 1 || r.Doubts[0].Address != 9 {
				t.Errorf("at %d baud it found %v at %d, and doubts %v", baud, found, r.Line.Baud, r.Doubts)
			}
			if slices.ContainsFunc(recording.Exchanges(), func(e simulator.Exchange) bool { return !e.Foreign }) {
				t.Error("the scan transmitted")
			}
		})
	}
}

func TestListenSaysWhatItHeard(t *testing.T) {
	one := []mapping.ProfileName{"hf3"}
	for want, c := range map[string]struct {
		baud     int
		dialects []mapping.ProfileName
		fault    simulator.Fault
	}{
		"the line is silent":     {baud: 9600},
		"no valid request":       {baud: 38400, dialects: one},
		"no reply from any unit": {baud: 9600, dialects: one, fault: simulator.Silent},
	} {
		besideMaster(t, c.baud, time.Second, c.dialects, func(t *testing.T, bus *simulator.Bus, o Options) {
			if c.fault != "" {
				bus.Inject(simulator.Injection{Fault: c.fault})
			}
			if _, err := Listen(t.Context(), o, time.Minute); !strings.Contains(fmt.Sprint(err), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		})
	}
}

func TestAScanThatMeetsAnotherMasterOffersToListen(t *testing.T) {
	besideMaster(t, 9600, 2*time.Second, []mapping.ProfileName{"hf3"}, func(t *testing.T, _ *simulator.Bus, o Options) {
		for address := range byte(254) {
			o.Addresses = append(o.Addresses, address+1)
		}
		if _, err := Run(t.Context(), o); !strings.Contains(fmt.Sprint(err), "acgate scan /dev/sim --listen --baud 9600") {
			t.Errorf("got %v", err)
		}
	})
}

func TestListenNamesAReplyThatDoesNotFit(t *testing.T) {
	besideMaster(t, 9600, 2*time.Second, []mapping.ProfileName{"hf3"}, func(t *testing.T, bus *simulator.Bus, o Options) {
		bus.Inject(simulator.Injection{Fault: simulator.LeadingByte, Commands: []byte{0x44}})
		r, err := Listen(t.Context(), o, time.Minute)
		testkit.Must(t, err)
		if u := r.Units[0]; u.Profile != "hf3" || len(u.Mismatches) != 1 || u.Mismatches[0].Command != "44H" {
			t.Errorf("got %+v", u)
		}
	})
}
